// Fluid Player, a VAST player that knows nothing of this server.
import fluidPlayer from "fluid-player";

window.fluidPlayer = fluidPlayer;
