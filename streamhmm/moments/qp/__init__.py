"""The paper's quadratic programs, and what OSQP needs to solve them."""
