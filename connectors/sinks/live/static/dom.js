// Elements are built from nodes and never from markup, so a key's name can only ever be text.

const SVG_TAGS = new Set(["svg", "path", "rect"]);

/** `h("a.card", {href}, child, …)`. The attributes are optional, and empty children are skipped. */
export function h(name, ...children) {
  const [tag, ...classes] = name.split(".");
  const node = SVG_TAGS.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  if (classes.length) node.setAttribute("class", classes.join(" ").trim());
  if (children[0]?.constructor === Object) {
    for (const [attribute, value] of Object.entries(children.shift())) set(node, attribute, value);
  }
  node.append(...children.flat(Infinity).filter((child) => child || child === 0));
  return node;
}

function set(node, attribute, value) {
  // The page's content policy allows styles only through the object model.
  if (attribute === "style") node.style.cssText = value;
  else node.setAttribute(attribute, value);
}

/** Give `parent` these children by changing only what differs, so that focus and scrolling stay. */
export function update(parent, children) {
  const old = [...parent.childNodes];
  children.forEach((next, place) => {
    const node = old[place];
    if (!node) return parent.append(next);
    if (node.nodeName !== next.nodeName) return node.replaceWith(next);
    if (node.isEqualNode(next)) return;
    if (node.nodeType === Node.TEXT_NODE) return (node.data = next.data);
    for (const name of node.getAttributeNames()) {
      if (!next.hasAttribute(name)) node.removeAttribute(name);
    }
    for (const { name, value } of next.attributes) {
      if (node.getAttribute(name) !== value) set(node, name, value);
    }
    update(node, [...next.childNodes]);
  });
  for (const node of old.slice(children.length)) node.remove();
}
