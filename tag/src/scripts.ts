// The copies of the tag's script on the page, and whose settings a slot takes.

/** Those of this page view, oldest first. */
export let scripts: HTMLScriptElement[] = [];
const seen = new WeakSet<HTMLScriptElement>();

const address = (script: HTMLScriptElement) => script.src.split(/[?#]/)[0];


/** Takes note of `running` and of its copies that have yet to run, and returns those that are new. */
export function discover(running: HTMLScriptElement): HTMLScriptElement[] {
  const copies = [...document.scripts].filter((each) => address(each) === address(running) && each.type !== "text/plain");
  const fresh = [...new Set([...copies, running])].filter((each) => !seen.has(each));
  for (const each of fresh) seen.add(each);
  scripts.push(...fresh);
  return fresh;
}

/** Forgets the scripts that left with the last page view. */
export function forgetRemoved() {
  const present = scripts.filter((each) => each.isConnected);
  scripts = present.length ? present : scripts.slice(-1);
}

/** The smallest container that has both the script and a slot. */
function reachOf(script: HTMLScriptElement): Element | null {
  let box = script.parentElement;
  while (box && !box.querySelector("[data-ad-slot]")) box = box.parentElement;
  return box;
}

/** Of the nearest scripts that reach the slot: the next one, unless they come before their slots. */
export function ownerOf(element: HTMLElement, candidates: HTMLScriptElement[]): HTMLScriptElement {
  const reaches = candidates.map(reachOf);
  for (let box: HTMLElement | null = element; box; box = box.parentElement) {
    const near: Element[] = candidates.filter((_, at) => reaches[at] === box);
    if (!near.length) continue;
    const isNear = (node: Element): node is HTMLScriptElement => near.includes(node);
    const inOrder = [...box.querySelectorAll<HTMLElement>("script,[data-ad-slot]")].filter(
      (each) => "adSlot" in each.dataset || isNear(each),
    );
    if (isNear(inOrder[0]) && !isNear(inOrder.at(-1)!)) inOrder.reverse();
    // A slot that is left without a script of its own takes the page's first.
    return inOrder.slice(inOrder.indexOf(element) + 1).find(isNear) ?? candidates[0];
  }
  return candidates.at(-1)!;
}
