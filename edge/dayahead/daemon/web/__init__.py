"""The page and its API. `docs/run/page.md` describes them."""
