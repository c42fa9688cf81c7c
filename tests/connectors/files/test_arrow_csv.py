from streamhmm.connectors.core.source import SourceOptions
from streamhmm.connectors.files import open_file
from streamhmm.connectors.files.formats import delimited


def test_keys_that_begin_with_their_columns_name_do_not_need_the_slow_reader(tmp_path, monkeypatch):
    path, slow, split_rows = tmp_path / "in.csv", [], delimited.split_rows
    rows = (f'"sensor-{k % 3}",{k % 17}.5\n' for k in range(200_000))
    path.write_text('"sensor","value"\n' + "".join(rows))

    def counting(lines, *rest):
        slow.append(len(lines))
        return split_rows(lines, *rest)

    monkeypatch.setattr(delimited, "split_rows", counting)
    source = open_file(str(path), SourceOptions(key=("sensor",)), lambda *_: None)
    assert sum(batch.size for batch in source.batches()) == 200_000
    source.close()
    assert sum(slow) < 20_000
