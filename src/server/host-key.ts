import { writeAtomically } from '../base/atomic-write';
import { Failure } from '../base/errors';
import { readTextFile } from '../base/text-file';
import { generateKey, type NewKey, parsePrivateKey, publicHalf } from '../ssh/keys/private-key';

/** A server's own key, which is made the first time and kept. */
export function lastingHostKey(path: string): NewKey {
  const text = readTextFile(path)?.text;
  if (text === undefined) {
    const key = generateKey();
    writeAtomically(path, key.text);
    return key;
  }
  const key = parsePrivateKey(text);
  if (!key) throw new Failure(`read ${path}: it is not a key without a passphrase`);
  return { text, publicKey: publicHalf(key) };
}
