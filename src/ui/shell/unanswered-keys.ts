import type { RemoteShell } from '../../shell/remote-shell';

const DOUBT_MILLISECONDS = 5000;

/** Keys were `dropped` if there was no link to send them on. Those that are `unsure` were sent, and never confirmed. */
export type KeysLost = 'dropped' | 'unsure' | 'both';

/** What has been typed at a persistent shell and may be lost. A key after which nothing is heard puts the link in doubt. */
export class UnansweredKeys {
  private timer: NodeJS.Timeout | undefined;
  private unconfirmed = new Set<object>();
  private hasDropped = false;

  constructor(private readonly onDoubt: () => void) {}

  /** Call it once the shell has been given them. */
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

  /** Any output shows that the link is alive, though not that the keys have arrived. */
  readonly heard = (): void => {
    clearTimeout(this.timer);
    this.timer = undefined;
  };

  /** Starts afresh, and says what became of the keys until now. */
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
