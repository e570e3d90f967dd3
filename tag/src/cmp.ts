// Calls a consent manager's API, in this window or, through its locator frame, in an ancestor.
import { attempt } from "./values";

// oxlint-disable-next-line no-explicit-any -- Whatever another party's script answers.
export type Reply = any;
export type Listener = (reply: Reply, success?: boolean) => void;
export type Call = (command: string) => void;

export function findManager(api: string, version: number | string, listener: Listener): Call | undefined {
  for (let frame: Reply = window; ; frame = frame.parent) {
    if (attempt(() => frame[api].call)) {
      // The function is looked up each time, as a manager replaces its stub.
      return (command) =>
        attempt(() => (api === "__gpp" ? frame[api](command, listener) : frame[api](command, version, listener)));
    }
    if (attempt(() => frame[api + "Locator"])) {
      const callId = "adserver" + Math.random();
      addEventListener("message", ({ source, data }) => {
        const reply = attempt(() => (typeof data === "string" ? JSON.parse(data) : data)[api + "Return"]);
        if (source === frame && reply?.callId === callId) listener(reply.returnValue, reply.success);
      });
      return (command) => frame.postMessage({ [api + "Call"]: { command, version, callId } }, "*");
    }
    if (frame === top) return;
  }
}
