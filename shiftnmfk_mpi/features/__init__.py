"""From recordings to the non-negative records that are searched and fitted: envelopes, onsets and log odds."""
