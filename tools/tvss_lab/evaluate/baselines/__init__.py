"""The paper's three systems (TVSS over TLS, SECMACE and SCMS), rebuilt to measure ours against."""
