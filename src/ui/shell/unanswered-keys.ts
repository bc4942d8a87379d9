import type { RemoteShell } from '../../shell/remote-shell';

const DOUBT_MILLISECONDS = 5000;

/**
 * `dropped`: keys were typed while there was no connection to send them on. `unsure`: keys were sent, but
 * their arrival was never confirmed.
 */
export type KeysLost = 'dropped' | 'unsure' | 'both';

/**
 * Tracks keys typed at a persistent shell that may have been lost. If no output follows a key within five
 * seconds, `onDoubt` is called so that the connection can be checked.
 */
export class UnansweredKeys {
  private timer: NodeJS.Timeout | undefined;
  private unconfirmed = new Set<object>();
  private hasDropped = false;

  constructor(private readonly onDoubt: () => void) {}

  /** Call this after writing a key or a paste to the shell. */
  sent(shell: RemoteShell): void {
    const { unconfirmed } = this;
    const keys = {};
    unconfirmed.add(keys);
    shell.confirm?.(() => unconfirmed.delete(keys));
    this.timer ??= setTimeout(this.onDoubt, DOUBT_MILLISECONDS).unref();
  }

  dropped(): void {
    this.hasDropped = true;
  }

  /** Call this on any output. Output shows that the connection is alive, though not that the keys arrived. */
  readonly heard = (): void => {
    clearTimeout(this.timer);
    this.timer = undefined;
  };

  /** Resets the tracking. Returns how keys were lost since the last reset, or undefined if none were. */
  settle(): KeysLost | undefined {
    const dropped = this.hasDropped ? 'dropped' : undefined;
    const unsure = this.hasDropped ? 'both' : 'unsure';
    const lost = this.unconfirmed.size > 0 ? unsure : dropped;
    this.heard();
    this.unconfirmed = new Set();
    this.hasDropped = false;
    return lost;
  }
}
