"""What runs a model that has a column head."""

from emgvision.legacy.models.columns import Card2Reader
from emgvision.legacy.models.step import Card2Step
from emgvision.model.model import OlderParts

HEAD_PARTS = OlderParts(Card2Reader, Card2Step)
