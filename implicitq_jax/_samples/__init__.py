"""Every form of samples, made into one `Source`."""

from .checks import as_rows, check_finite, numbers
from .columns import select_columns
from .file_rows import FileOptions
from .files import SampleFiles, read_samples
from .formats.table import Options
from .forms import Sharded, as_source
from .missing import Missing
from .partitioned import Partitioned
from .samples import Choice, Recognition, Samples
from .source import Block, InMemory, Source
from .survey import Ranked, draw, exact_weights, find_rows, look_up, ranked
from .tables import traced_samples
