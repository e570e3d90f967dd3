// Words a decision request, and posts it.
import type { Answer, HeaderBid, PageRequest, Slot, SlotRequest } from "./types";
import { slotName, takesNative, targetingOf, warn } from "./values";

const TIMEOUT_MS = 10_000;

export const endpointOf = (slot: Slot) => new URL("v1/decisions", slot.script.src).href;

export function describe(batch: Slot[], bids: Map<Slot, HeaderBid[]>): Pick<PageRequest, "slots" | "targeting"> {
  const first = batch[0].script.dataset.targeting;
  const shared = batch.every((slot) => slot.script.dataset.targeting === first);
  const ids = new Set<string>();
  const slots = batch.map((slot): SlotRequest => {
    const name = slotName(slot.element);
    let id = name;
    for (let copy = 2; ids.has(id); copy++) id = `${name.slice(0, 120)}-${copy}`;
    ids.add(id);
    const targeting = targetingOf(shared ? "" : slot.script.dataset.targeting, slot.element.dataset.adTargeting);
    const native = takesNative(slot.element) ? {} : undefined;
    return { id, name, sizes: slot.sizes, targeting, header_bids: bids.get(slot), native };
  });
  return { slots, targeting: targetingOf(shared ? first : "") };
}

/** Only a refusal of the header bids is tried again, without them: any other failure may have been booked. */
export async function post(endpoint: string, request: PageRequest): Promise<Answer> {
  const response = await fetch(endpoint, {
    method: "POST", // As plain text, which spares the page a preflight request.
    credentials: "omit",
    body: JSON.stringify(request, wellFormed),
    signal: AbortSignal.timeout?.(TIMEOUT_MS),
  });
  const answer = await response.json();
  if (response.ok) return answer;
  if (!/header_bids/.test(answer.field)) throw answer.error;
  warn(answer.error);
  for (const slot of request.slots) delete slot.header_bids;
  return post(endpoint, request);
}

/** Half a surrogate pair, as left by cutting a title short, is not valid in JSON. */
const wellFormed = (_key: string, value: unknown) => (typeof value === "string" ? value.replace(/\p{Cs}/gu, " ") : value);
