// Prints the named script of this folder, bundled for a browser.
import { buildSync } from "esbuild";

const options = { absWorkingDir: import.meta.dirname, bundle: true, minify: true, write: false, logLevel: "error" };
// The player loads these only for streams, subtitles and 360° video.
const external = ["dashjs", "hls.js", "panolens", "videojs-vtt.js"];
const define = { FP_BUILD_VERSION: '"test"', FP_HOMEPAGE: '""', FP_ENV: '"production"', FP_DEBUG: "false", FP_WITH_CSS: "false" };
process.stdout.write(buildSync({ ...options, external, define, entryPoints: [process.argv[2]] }).outputFiles[0].text);
