// The questions of a login, the same on both transports. Each says whose it is, and what its answer may be used for again.
import type { Question, SecretKind } from './prompter';

/** Who is asking for a password. With another host key it is somebody else. */
export interface Asker {
  /** What messages call the host. */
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

/** What a server's own prompt asks for. In doubt it is neither. */
function secretAskedBy(prompt: string): SecretKind | undefined {
  if (/new |retype|current/i.test(prompt)) return undefined;
  if (/one.?time|otp|code|token/i.test(prompt)) return 'code';
  return /pass(word|phrase)/i.test(prompt) ? 'password' : undefined;
}

/** A keyboard-interactive prompt. The server chose every word, so the line that is answered always names the server. */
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
