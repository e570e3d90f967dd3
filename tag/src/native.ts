// Fills the publisher's template with a native ad. A script of its own, fetched by the first such ad.
import type { Ad, NativeAd } from "./types";

const LABEL = "Sponsored";
const TEXTS = ["title", "body", "sponsor", "cta"] as const;

/** Resolves once the ad is displayed. All that it listens to ends with `until`. */
export function fill(node: HTMLElement, ad: Ad, until: AbortController): Promise<void> {
  const element = node.parentElement;
  if (!element) return new Promise(() => {}); // Taken down while this script was loading.
  const native = ad.native!;
  node.append(templateOf(element));
  const fields = (name: string) => [...node.querySelectorAll<HTMLElement>(`[data-ad-field="${name}"]:not(script,style)`)];

  for (const name of TEXTS) {
    for (const field of fields(name)) {
      if (native[name]) field.textContent = native[name];
      else field.remove();
    }
  }
  for (const [name, url] of [["image", native.image_url], ["icon", native.icon_url]] as const) {
    for (const field of fields(name)) {
      if (field instanceof HTMLImageElement && isWebUrl(url)) field.src = url;
      else field.remove();
    }
  }
  if (!fields("link").length) {
    for (const title of fields("title")) title.replaceChildren(made("a", "link", native.title));
  }
  if (!fields("label").length) {
    const unnamed = native.sponsor && !fields("sponsor").length;
    node.prepend(made("small", "label", unnamed ? `${LABEL} by ${native.sponsor}` : LABEL));
  }
  if (native.privacy_url && !fields("privacy").length) node.append(made("a", "privacy", "AdChoices"));
  for (const field of fields("privacy")) if (!link(field, native.privacy_url)) field.remove();
  const links = fields("link").filter((field) => link(field, ad.click_url));

  track(element, links, native, until);
  return new Promise((resolve) => {
    // A hidden tab draws nothing, and so calls no observer.
    const observer = new ResizeObserver(() => node.getClientRects().length && resolve(observer.disconnect()));
    observer.observe(node);
  });
}

function templateOf(element: HTMLElement): Node {
  const selector = element.dataset.adNative;
  try {
    if (selector) return document.importNode(document.querySelector<HTMLTemplateElement>(selector)!.content, true);
  } catch {
    console.warn("adserver:", "no template matches", selector);
  }
  const image = made("img", "image");
  image.alt = "";
  image.style.cssText = "display:block;max-width:100%";
  const card = made("a", "link");
  card.style.display = "block";
  card.append(image, made("strong", "title"), made("p", "body"));
  return card;
}

function made<Tag extends keyof HTMLElementTagNameMap>(tag: Tag, field: string, text = "") {
  const element = document.createElement(tag);
  element.dataset.adField = field;
  element.textContent = text;
  return element;
}

const isWebUrl = (url?: string): url is string => /^https?:\/\//i.test(url ?? "");

function link(field: HTMLElement, url?: string): boolean {
  if (!(field instanceof HTMLAnchorElement && isWebUrl(url))) return false;
  Object.assign(field, { href: url, target: "_blank", rel: "noopener sponsored" });
  return true;
}

/** Each list is fetched once. */
function track(element: HTMLElement, links: HTMLElement[], native: NativeAd, { signal }: AbortController) {
  const on = (targets: HTMLElement[], events: string[], urls: string[] = []) => {
    const waiting = urls.filter(isWebUrl);
    const send = (event: Event) => {
      if ((event as MouseEvent).button > 1) return; // The right button only opens a menu.
      for (const url of waiting.splice(0)) new Image().src = url;
    };
    for (const target of targets) for (const event of events) target.addEventListener(event, send, { signal });
  };
  on([element], ["adserver:rendered"], native.impression_trackers);
  on([element], ["adserver:viewable"], native.viewable_trackers);
  on(links, ["click", "auxclick"], native.click_trackers);
}
