import { Failure } from '../base/errors';
import { generateKey, type NewKey, parsePrivateKey, publicHalf } from '../ssh/keys/private-key';
import { writeAtomically } from '../storage/atomic-write';
import { readTextFile } from '../storage/text-file';

/** Reads the server's host key from `path`, creating it on first use. */
export function persistentHostKey(path: string): NewKey {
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
