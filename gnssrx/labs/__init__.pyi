from .checks import CheckFailed as CheckFailed
from .checks import exercise as exercise
from .checks import expect as expect
from .checks import expect_close as expect_close
from .style import PLOT_STYLE as PLOT_STYLE
