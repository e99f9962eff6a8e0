"""The figures of a result. `iq.plot` offers them, and a report shows them."""
