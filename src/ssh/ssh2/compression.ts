import type { Client } from 'ssh2';
import type { CompressionSwitch } from '../connection';

const ZLIB = 'zlib@openssh.com';

/**
 * Switches compression by starting a new key exchange. SSH negotiates compression at each one, and OpenSSH
 * applies the latest result.
 */
export class RekeyedCompression implements CompressionSwitch {
  isOn = false;
  isAvailable = true;
  /** Whether the latest key exchange that we started asked for compression. */
  private hasAskedFor = false;

  constructor(
    private readonly client: Client,
    log: (text: string) => void,
  ) {
    client.on('handshake', ({ cs }) => {
      if (this.hasAskedFor && cs.compress !== ZLIB) {
        log('the server has turned compression down');
        this.isAvailable = false;
        this.isOn = false;
        return;
      }
      // Apply any change that was wanted meanwhile, but only after ssh2 has sent the packets it queued during
      // this exchange.
      setImmediate(() => this.set(this.isOn));
    });
  }

  set(isOn: boolean): void {
    if (!this.isAvailable) return;
    this.isOn = isOn;
    if (isOn !== this.hasAskedFor && this.client.rekeyWithCompression(isOn ? [ZLIB, 'none'] : ['none', ZLIB]))
      this.hasAskedFor = isOn;
  }
}
