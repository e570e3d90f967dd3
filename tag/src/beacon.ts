// Fetches a counting URL until the server has taken or refused it. The server counts each once.

const RETRY_MS = [500, 1000, 2000, 4000, 8000, 16_000, 32_000];

export async function sendBeacon(url: string) {
  for (const delay of [...RETRY_MS, 0]) {
    const status = await fetch(url, { credentials: "omit", keepalive: true }).then(
      (response) => response.status,
      () => 503,
    );
    if (!delay || (status < 500 && status !== 429)) return;
    await new Promise((resolve) => {
      // Spread out, so that the pages of one outage do not all come back together.
      setTimeout(resolve, delay * (1 + Math.random()));
      addEventListener("pagehide", resolve, { once: true });
    });
  }
}
