"""The convolution autoregressive process of Cherubini and Gobbi (2013)."""
