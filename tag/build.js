// Bundles src into the files that the server serves. With --check, fails if one is stale.
import { readFileSync, writeFileSync } from "node:fs";
import { gzipSync } from "node:zlib";
import { buildSync } from "esbuild";
import { minify } from "terser";

const MAX_GZIPPED_BYTES = 6000;
// Fields of the tag's own records that no browser API, server or page knows.
const PRIVATE_FIELDS = /^(element|script|asking|waiting|showing|ownDisplay|node|listening)$/;

await build("src/main.ts", "tag.js", "iife");
await build("src/native.ts", "native.js", "esm");

async function build(source, name, format) {
  const served = new URL(`../adserver/web/static/${name}`, import.meta.url);
  const [bundle] = buildSync({
    absWorkingDir: import.meta.dirname,
    entryPoints: [source],
    bundle: true,
    minify: true,
    format,
    target: "es2022",
    write: false,
  }).outputFiles;

  // Terser's output compresses better than esbuild's own, by about 4%.
  const { code: text } = await minify(bundle.text, {
    ecma: 2022,
    module: format === "esm",
    format: { preamble: "// Built from tag/src." },
    compress: { passes: 3, unsafe_arrows: true, pure_getters: true },
    mangle: { properties: { regex: PRIVATE_FIELDS, builtins: true } },
  });

  function fail(cause) {
    console.error(`${name} ${cause}`);
    process.exitCode = 1;
  }

  if (!process.argv.includes("--check")) writeFileSync(served, text);
  else if (readFileSync(served, "utf8") !== text) fail("is stale: run `make tag`");

  const size = gzipSync(text).length;
  console.log(`${name}: ${text.length} bytes, ${size} gzipped`);
  if (size > MAX_GZIPPED_BYTES) fail(`must not pass ${MAX_GZIPPED_BYTES} bytes gzipped`);
}
