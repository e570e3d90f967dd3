// Waits for the final answer of each consent manager: TCF, GPP and US Privacy.
import { type Call, findManager, type Reply } from "./cmp";
import type { Privacy } from "./types";

const ASK_AGAIN_MS = 200;

/** The signals so far, and whether they are final. */
type Verdict = [signals: Privacy, final?: unknown];

export const MANAGERS = [
  manager("__tcfapi", 2, ["addEventListener"], ({ gdprApplies, tcString, eventStatus, cmpStatus = "loaded" }) => {
    const exempt = gdprApplies === false;
    return cmpStatus === "loaded" && (exempt || (tcString && eventStatus !== "cmpuishown"))
      ? [{ gdpr: gdprApplies, consent: tcString }, true]
      : [{ gdpr: !exempt }, eventStatus === "useractioncomplete"];
  }),
  manager("__gpp", "1.1", ["addEventListener", "ping"], ({ signalStatus, gppString, applicableSections }) =>
    (signalStatus ? signalStatus === "ready" : gppString) ? [{ gpp: gppString, gpp_sid: applicableSections }, true] : [{}],
  ),
  manager("__uspapi", 1, ["getUSPData"], ({ uspString }) => [{ us_privacy: uspString }, uspString]),
];

/** Gives a function that waits for the manager's verdict. It keeps listening, for a change of mind. */
function manager(api: string, version: number | string, commands: string[], read: (reply: Reply) => Verdict) {
  let call: Call | undefined;
  let verdict = read({});
  let subscribed: unknown;
  let late: unknown;
  let wake: (value?: unknown) => void;

  const listen = (reply: Reply, success?: boolean) => {
    if (!reply || success === false) return;
    const state = reply.pingData ?? reply;
    subscribed ||= reply.listenerId !== undefined && state.cmpStatus === "loaded";
    verdict = read(state);
    if (verdict[1]) wake();
  };

  return async (waitMs: number): Promise<Verdict> => {
    call ??= findManager(api, version, listen);
    if (!call) return [{}, true];
    // The first command subscribes. Any other reads the present state, which may change with no event.
    if (subscribed) commands.slice(1).forEach(call);
    else verdict = read({});
    // A page pays for a silent manager once, and not for each lazy slot.
    for (let left = late ? ASK_AGAIN_MS : waitMs || 1; !verdict[1] && left > 0; left -= ASK_AGAIN_MS) {
      await new Promise((resolve) => {
        wake = resolve;
        setTimeout(resolve, Math.min(left, ASK_AGAIN_MS));
        // Not every stub keeps the calls that it gets before its manager has loaded.
        if (!subscribed) commands.forEach(call!);
      });
    }
    late = !verdict[1];
    return verdict;
  };
}
