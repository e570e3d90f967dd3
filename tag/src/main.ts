// Starts the tag. A page may load it many times: the first copy does the work of all.
import { api, fillFrom } from "./api";
import { forgetRemovedSlots } from "./page-view";
import { discover } from "./scripts";

const FIRST_COPY = Symbol.for("adserver.tag");
const globals = window as unknown as { adserverTag?: unknown; [FIRST_COPY]?: typeof run };

function run(script: HTMLScriptElement) {
  const later = (event: string) => document.addEventListener(event, () => run(script), { once: true });
  if ((document as { prerendering?: boolean }).prerendering) return later("prerenderingchange");
  if (document.readyState === "loading") return later("DOMContentLoaded");

  forgetRemovedSlots();
  const fresh = discover(script);
  const queued = globals.adserverTag;
  globals.adserverTag = api;
  if (Array.isArray(queued)) queued.forEach(api.push);
  fillFrom(fresh);
}

(globals[FIRST_COPY] ??= run)(document.currentScript as HTMLScriptElement);
