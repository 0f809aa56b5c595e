"""A form is the state of the tuned factorization.

It is immutable, and a step gives a new one. So a failed or interrupted request changes nothing, and
any thread may read a form while another works on its successor.
"""
