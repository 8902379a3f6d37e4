"""The DC market: distribution factors, and each hour cleared intact and with each branch out."""
