"""How is this server set up?

`schema` has every key of the configuration file, with its type, limits and default. `loading` reads
and checks the file, and knows which keys need a restart.
"""

from adserver.config.loading import load_config
from adserver.config.schema import Config

__all__ = ["Config", "load_config"]
