"""The certificate authority: Setup, TokenGen and its half of Revoke."""
