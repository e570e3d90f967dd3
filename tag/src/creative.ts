// The document that an ad's frame shows.
import type { Ad } from "./types";

export const DRAWN = "adserver:drawn";

const INTERACTIVE = /<(a|area|audio|button|details|embed|iframe|input|label|object|script|select|textarea|video)\b|\son\w+\s*=/i;

export function creativeDocument(markup: string, { click_url }: Ad): string {
  let start =
    '<!doctype html><base target="_blank"><style>html,body{margin:0;height:100%;overflow:hidden}img{display:block}</style>' +
    `<script>addEventListener("DOMContentLoaded",()=>parent.postMessage("${DRAWN}","*"))</script><body>`;
  // The ticket at the end of the URL reads the same in every encoding of a click macro.
  if (click_url && !markup.includes(click_url.split("/").pop()!)) {
    const interactive = INTERACTIVE.test(markup);
    const link = document.createElement("a");
    link.href = click_url;
    link.rel = "noopener sponsored";
    link.setAttribute("aria-label", "Advertisement");
    link.style.cssText = `position:fixed;inset:0;z-index:${interactive ? -1 : 2147483647}`;
    start += link.outerHTML;
    if (interactive) start += `<script>(${followSpareClicks})(document.links[0])</script>`;
  }
  return start + markup;
}

/** Runs inside the frame, as text, so it can use nothing else from the tag. */
function followSpareClicks(link: HTMLAnchorElement) {
  // Only its listener shows that a plain element is a control.
  const listening = new WeakSet<EventTarget>();
  const listen = EventTarget.prototype.addEventListener;
  Element.prototype.addEventListener = function (this: Element, ...rest: Parameters<typeof listen>) {
    if (/^(click|(mouse|pointer)(down|up)|touch)/.test(rest[0])) listening.add(this);
    listen.apply(this, rest);
  };
  const isControl = (node: HTMLElement) =>
    listening.has(node) || node.onclick || node.matches?.("button,input,label,select,summary,textarea,[controls],[role=button]");

  addEventListener("click", (event) => {
    const path = event.composedPath() as HTMLElement[];
    if (event.defaultPrevented || path.includes(link)) return;
    if (path.some((node) => node.matches?.(':any-link:not([href=""],[href^="#"],[href^="javascript:"])'))) {
      // The creative's own link is followed, and the click is counted beside it.
      fetch(link.href, { redirect: "manual", credentials: "omit", keepalive: true }).catch(() => {});
    } else if (!path.some(isControl)) {
      event.preventDefault();
      link.click();
    }
  });
}
