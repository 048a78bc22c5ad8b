"""From samples to the ledgers that the kernel reads, by sorting or by bins."""
