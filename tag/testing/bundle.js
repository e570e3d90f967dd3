// Prints the named script of this folder, bundled for a browser.
import { buildSync } from "esbuild";

const options = { absWorkingDir: import.meta.dirname, bundle: true, minify: true, write: false, logLevel: "error" };
process.stdout.write(buildSync({ ...options, entryPoints: [process.argv[2]] }).outputFiles[0].text);
