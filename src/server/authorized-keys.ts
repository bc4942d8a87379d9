import { Failure } from '../base/errors';
import { isPlainKey, isRsaBelow, type PublicKey, parsePublicKey } from '../ssh/keys/public-key';
import { readTextFile, splitLines } from '../storage/text-file';

/**
 * Like a current sshd, rejects DSA keys and RSA keys under 1024 bits. Certificates and security keys are not
 * supported.
 */
export const isUsableKey = (key: PublicKey): boolean =>
  isPlainKey(key) && key.type !== 'ssh-dss' && !isRsaBelow(1024, key);

/** These options forbid things that this server never offers, so they need no enforcing. */
const ALWAYS_HELD = /^(restrict|no-(pty|port-forwarding|agent-forwarding|x11-forwarding|user-rc))$/i;

/** The keys that may log in, and a warning for each line that is refused. */
export function readAuthorizedKeys(path: string): { keys: PublicKey[]; warnings: string[] } {
  const file = readTextFile(path);
  if (!file) throw new Failure(`read ${path}: no such file`);
  const result = { keys: [] as PublicKey[], warnings: [] as string[] };
  for (const [index, raw] of splitLines(file.text).entries()) {
    const line = raw.trim();
    if (line === '' || line.startsWith('#')) continue;
    const options = parsePublicKey(line) ? '' : (line.match(/^(?:[^\s"]|"(?:\\.|[^"\\])*")+/)?.[0] ?? '');
    const key = parsePublicKey(line.slice(options.length));
    const unenforced = options
      .replace(/"(?:\\.|[^"\\])*"/g, '')
      .split(',')
      .find((option) => option && !ALWAYS_HELD.test(option));
    let problem: string | undefined;
    if (!key) problem = 'it is not a key';
    else if (unenforced) problem = `the option "${unenforced.replace(/=$/, '')}" is not enforced here`;
    else if (!isUsableKey(key)) problem = `${key.type} is not supported`;
    if (problem) result.warnings.push(`${path} line ${index + 1} is refused: ${problem}`);
    else if (key) result.keys.push(key);
  }
  return result;
}
