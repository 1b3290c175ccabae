from . import forecast as forecast
from . import kernels as kernels
from . import plots as plots
from . import risk as risk
from . import studies as studies
from .core._errors import DataError as DataError
from .core._errors import DataWarning as DataWarning
from .core._errors import FitWarning as FitWarning
from .core._errors import WearlineError as WearlineError
from .core._prior import Prior as Prior
from .data._inspections import Inspections as Inspections
from .data._nbi import read_nbi as read_nbi
from .data._readers import read_inspections as read_inspections
from .data._readers import read_pairs as read_pairs
from .data._readers import read_table as read_table
from .data._simulate import example_file as example_file
from .data._simulate import simulate_inspections as simulate_inspections
from .inference._fit import fit as fit
from .inference._result import Fit as Fit
from .inference._result import load as load
from .models._copula import copula_hazard as copula_hazard
from .models._markov import markov_hazard as markov_hazard
from .models._mixed import mixed_hazard as mixed_hazard
from .models._transition import Transition as Transition

__version__: str
