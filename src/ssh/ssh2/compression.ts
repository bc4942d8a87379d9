import type { Client } from 'ssh2';
import type { CompressionSwitch } from '../connection';

const ZLIB = 'zlib@openssh.com';

/** SSH agrees on compression at each key exchange, and OpenSSH takes up whatever the latest one says. */
export class RekeyedCompression implements CompressionSwitch {
  isOn = false;
  isAvailable = true;
  /** What the latest exchange of ours asked for. */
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
      // ssh2 has yet to send what it held back during this exchange.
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
