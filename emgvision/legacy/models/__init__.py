"""Model files with a card of version 1 or 2, or with no pooled graph. Only `runtime.loading` imports it."""
