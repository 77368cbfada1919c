"""The parts of a policy that differ where the outcomes are measurements."""
