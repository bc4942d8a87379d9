// Builds a login's prompts, for both ssh2 and the system's ssh. Each names who is asking, and has a
// `memoryKey` if its answer may be reused.
import type { Question, SecretKind } from './prompter';

/**
 * The server that is asking for a password. The host key is part of its identity, so a cached password never
 * goes to another key.
 */
export interface Asker {
  /** The host's name in messages. */
  name: string;
  /** As `user@host`. */
  account: string;
  hostKey: string;
}

export function passphraseQuestion(name: string, path: string, details: string[] = []): Question {
  const prompt = `Enter passphrase for key '${path}': `;
  const memoryKey = `passphrase ${path}`;
  return { kind: 'secret', title: `Log in to ${name}`, details, prompt, memoryKey, isOptional: true };
}

export function passwordQuestion({ name, account, hostKey }: Asker, details: string[] = []): Question {
  const memoryKey = `password ${hostKey} ${account}`;
  return {
    kind: 'secret',
    title: `Log in to ${name}`,
    details,
    prompt: `${account}'s password: `,
    memoryKey,
    secret: 'password',
  };
}

/**
 * Guesses what a server's prompt asks for. Undefined if that is unclear, or the prompt is part of a password
 * change.
 */
function secretAskedBy(prompt: string): SecretKind | undefined {
  if (/new |retype|current/i.test(prompt)) return undefined;
  if (/one.?time|otp|code|token/i.test(prompt)) return 'code';
  return /pass(word|phrase)/i.test(prompt) ? 'password' : undefined;
}

/**
 * A keyboard-interactive prompt. The server controls all of its text, so `(user@host)` is put before the last
 * line to show who is asking.
 */
export function serverQuestion(asker: Asker, text: string, echo: boolean, heading: string[] = []): Question {
  const lines = text.replace(/[\r\n]+$/, '').split(/\r?\n/);
  const prompt = `(${asker.account}) ${lines.pop()}`;
  const secret = secretAskedBy(text);
  return {
    kind: echo ? 'text' : 'secret',
    title: `Log in to ${asker.name}`,
    details: [...heading, ...lines],
    prompt,
    secret,
    memoryKey: secret === 'password' ? `prompt ${asker.hostKey} ${asker.account} ${text}` : undefined,
  };
}
