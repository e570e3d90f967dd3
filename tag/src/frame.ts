// Puts a document in a frame that cannot reach the page, and tells when it has been drawn.
import { DRAWN } from "./creative";
import { isDisplayed } from "./room";
import { kept } from "./values";

const SANDBOX = "allow-scripts allow-popups allow-popups-to-escape-sandbox";
/** What frame.html says when it is waiting for its document. */
const READY = "adserver:ready";

/** The frame keeps the origin of this URL, so it must be none that has anything to lose. */
export function safeFrameUrl(given: string | undefined, script: HTMLScriptElement): URL | undefined {
  if (!given) return;
  const url = new URL(given);
  // A URL that is not http or https has the origin "null", and its frame would inherit the page's.
  const refused = [origin, new URL(script.src).origin, "null", ...(location.ancestorOrigins ?? [])];
  if (kept(!refused.includes(url.origin), given)) return url;
}

export function emptyFrame(size: string, url?: URL): HTMLIFrameElement {
  const frame = document.createElement("iframe");
  frame.sandbox = SANDBOX + (url ? " allow-same-origin" : "");
  [frame.width, frame.height] = size.split("x");
  frame.title = "Advertisement";
  frame.style.cssText = "border:0;display:block;margin:0 auto";
  return frame;
}

/** Resolves once the document is parsed and the frame is displayed. */
export function draw(frame: HTMLIFrameElement, page: string, url: URL | undefined, until: AbortController): Promise<void> {
  return new Promise((resolve) => {
    const observer = new ResizeObserver(() => isDisplayed(frame) && resolve(observer.disconnect()));
    const parsed = () => observer.observe(frame);
    // The listener ends when the ad is taken down, as a frame that is moved asks for its document again.
    addEventListener(
      "message",
      ({ source, data }) => {
        if (source !== frame.contentWindow) return;
        if (data === READY && url) frame.contentWindow?.postMessage({ page }, url.origin);
        if (data === DRAWN) parsed();
      },
      until,
    );
    if (url) {
      frame.src = url.href;
    } else {
      // For a page whose Content-Security-Policy stops the script that would say so.
      frame.addEventListener("load", parsed);
      frame.srcdoc = page;
    }
  });
}
