from .control.controller import Controller as Controller
from .decision import Decision as Decision
from .detection.detector import Detector as Detector
from .errors import EmgvisionError as EmgvisionError
from .events import Event as Event
from .exporting.api import export as export
from .io import read as read
from .io.events_table import read_events as read_events
from .model.fitting.person import calibrate as calibrate
from .model.verdict import Verdict as Verdict
from .recording import Recording as Recording
from .studies.baselines.api import compare as compare
from .studies.estimator import WindowClassifier as WindowClassifier
from .studies.evaluation.api import evaluate as evaluate
from .studies.tables import to_table as to_table
from .training.api import train as train

__version__: str
