import { existsSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { errorCode, Failure } from '../base/errors';
import { readListedKey } from '../ssh/keys/inventory';
import { generateKey } from '../ssh/keys/private-key';
import { fingerprint } from '../ssh/keys/public-key';
import { type Paths, privateFolder } from '../system/paths';

export interface CapsuleIdentity {
  /** `borrowed` is a key in ~/.ssh that the capsule convention's reference tools made. */
  kind: 'lasting' | 'borrowed' | 'throwaway';
  file: string;
  fingerprint: string;
}

/** Keeps a separate key for each capsule, so that two capsules cannot tell that they had the same visitor. */
export class CapsuleIdentities {
  private throwaways: string | undefined;

  constructor(private readonly paths: Paths) {}

  get isPrivate(): boolean {
    return this.throwaways !== undefined;
  }

  /** In private mode each capsule is shown a new key. Those keys are deleted when the mode is turned off. */
  setPrivate(on: boolean): void {
    this.forget();
    if (!on) return;
    this.throwaways = mkdtempSync(join(privateFolder(this.paths.runtime), 'visit'));
    process.once('exit', this.forget);
  }

  /** The identity for a capsule. Its key is created if there is none yet. */
  for(host: string): CapsuleIdentity {
    const { kind, file } = this.locate(host);
    if (!existsSync(file)) {
      mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
      try {
        writeFileSync(file, generateKey().text, { flag: 'wx', mode: 0o600 });
      } catch (error) {
        // Another sshdeck has just created the key, so use that one.
        if (errorCode(error) !== 'EEXIST') throw error;
      }
    }
    const key = readListedKey(file)?.publicKey;
    if (!key) throw new Failure(`read ${file}: it is not a key, or it is locked and has no .pub beside it`);
    return { kind, file, fingerprint: fingerprint(key) };
  }

  reset(host: string): void {
    const { kind, file } = this.locate(host);
    if (kind === 'borrowed')
      throw new Failure(`reset the identity: ${file} belongs to other programs too; move it away yourself`);
    rmSync(file, { force: true });
  }

  private locate(host: string): Pick<CapsuleIdentity, 'kind' | 'file'> {
    const name = host.toLowerCase();
    if (this.throwaways) return { kind: 'throwaway', file: join(this.throwaways, name) };
    const borrowed = [host, name].map((each) => join(this.paths.ssh, `${each}_cap_id_rsa`)).find(existsSync);
    return borrowed
      ? { kind: 'borrowed', file: borrowed }
      : { kind: 'lasting', file: join(this.paths.data, 'identities', name) };
  }

  private readonly forget = (): void => {
    process.off('exit', this.forget);
    if (this.throwaways) rmSync(this.throwaways, { recursive: true, force: true });
    this.throwaways = undefined;
  };
}
