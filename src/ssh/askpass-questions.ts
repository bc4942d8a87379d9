// Classifies the prompts that ssh gives its askpass program. Part of a prompt may be written by the server,
// so it is not trusted.
import { execFile } from 'node:child_process';
import type { Variables } from '../system/paths';
import type { Question } from './prompter';
import { passphraseQuestion, passwordQuestion, serverQuestion } from './questions';

export interface AskpassRequest {
  /** The value of SSH_ASKPASS_PROMPT: "confirm", "none" or empty. */
  hint: string;
  text: string;
}

let isMarking: Promise<boolean> | undefined;

/**
 * Whether the system's ssh puts `(user@host)` before a server's prompt, as it does from 8.5. Without that
 * prefix, a server can imitate ssh's own prompts, such as the one for a key's passphrase.
 */
export function marksServerPrompts(env: Variables): Promise<boolean> {
  isMarking ??= new Promise((resolve) => {
    execFile('ssh', ['-V'], { env }, (_error, _output, said) => {
      const [, major, minor] = said.match(/^OpenSSH_(\d+)\.(\d+)/) ?? [];
      resolve(Number(major) * 100 + Number(minor) >= 805);
    });
  });
  return isMarking;
}

export function toQuestion(
  { hint, text }: AskpassRequest,
  { name, hostKey, isMarked }: { name: string; hostKey?: string; isMarked: boolean },
): Question {
  const remembered = (question: Question, isSafe: unknown): Question =>
    isMarked && isSafe ? question : { ...question, memoryKey: undefined, secret: undefined };
  const asker = (account: string) => ({ name, account, hostKey: hostKey ?? '' });

  const [, account, prompt = ''] = text.match(/^\(([^\n]*?@[^\s()]+)\) (.*)$/s) ?? [];
  if (account) return remembered(serverQuestion(asker(account), prompt, false), hostKey);
  const [, path] = text.match(/^Enter passphrase for key '(.*)': $/) ?? [];
  if (path) return remembered(passphraseQuestion(name, path), true);
  const [, owner] = text.match(/^(.+@\S+)'s password: $/) ?? [];
  if (owner) return remembered(passwordQuestion(asker(owner)), hostKey);

  const details = text.split(/\r?\n/);
  const last = details.pop() ?? '';
  if (hint !== 'confirm' && !last.includes('(yes/no'))
    return { kind: 'secret', title: `Log in to ${name}`, details, prompt: last };
  const title = `${text.includes('authenticity') ? 'New host key for' : 'Question from'} ${name}`;
  const asked = last.replace(/ ?\(yes\/no.*\)/, '').trim();
  const [, fingerprint] = text.match(/^\S+ key fingerprint is:? (\S+?)\.?$/m) ?? [];
  return { kind: 'confirm', title, details, prompt: asked, fingerprint, isOptional: hint === 'confirm' };
}
