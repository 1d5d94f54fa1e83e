import { byId, counted, duration, setText } from "./common.js";

// The pace is that of this many seconds, and is not trusted before the first few.
const paceSeconds = 30, leastSeconds = 2;

// Replay works out a replay's progress from the backlog at each refresh. The backlog
// also grows meanwhile, so the time left goes by how fast it shrinks.
export class Replay {
  #most = 0;
  #samples = [];

  // update returns the share that is done and the seconds left: NaN at first, Infinity if it does not shrink.
  update(seconds, backlog) {
    this.#most = Math.max(this.#most, backlog);
    // Of the samples that are too old one stays, for a tab that was in the background.
    this.#samples.push({ seconds, backlog });
    while (this.#samples[1]?.seconds <= seconds - paceSeconds) this.#samples.shift();
    const [first] = this.#samples, span = seconds - first.seconds, shrunk = first.backlog - backlog;
    return { done: 1 - backlog / this.#most, left: span < leastSeconds ? NaN : shrunk > 0 ? backlog * span / shrunk : Infinity };
  }
}

let replay = null;

// showReplay reports whether there is one.
export function showReplay({ broker, spool }) {
  const backlog = spool.messages - spool.parked;
  const running = broker.connected && backlog > 0 && spool.replaying;
  byId("replay").hidden = !running;
  replay = running ? replay ?? new Replay() : null;
  if (!running) return false;
  const { done, left } = replay.update(performance.now() / 1000, backlog);
  byId("replay-progress").value = done;
  setText(byId("replay-text"), `${counted(backlog, "message")} to go, the oldest from ${duration(spool.oldest_age_seconds)} ago`);
  setText(byId("replay-left"), Number.isNaN(left) ? "" : Number.isFinite(left) ? `${Math.floor(100 * done)}%, about ${duration(Math.max(left, 1))} left` : "Not catching up");
  return true;
}
