"""The safeguarded stopping rule, which keeps the paper's loop sound for any law.

Start with rule.py. It adds to the paper's two criteria a third on the residual, measures all three
in a norm that suits the law, regularizes hard laws in the steps, and detects divergence.
"""
