"""Image models of cards 1 to 3 that were exported with no pooled graph."""

from emgvision.graphs.pooled_stem import digest_of, pack_pooled_graph


def with_pooled_graph(stored: str, content: bytes) -> str:
    """Give the pooled graph that the model `content` has `stored`, or else make it as an export would."""
    return stored if stored.startswith(digest_of(content)) else pack_pooled_graph(content)
