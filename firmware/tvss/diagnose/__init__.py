"""Finding out how a box is doing: the doctor's checks, the self-test and the contact log's summary."""
