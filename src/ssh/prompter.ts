import { execFile } from 'node:child_process';
import { Cancelled, errorCode, Failure, ignore, reason } from '../base/errors';
import { printableLines } from '../base/text';
import type { Variables } from '../system/paths';

export type SecretKind = 'password' | 'code';

/** Any of the text may come from a server, so it must be made printable before it is shown. */
export interface Question {
  kind: 'confirm' | 'secret' | 'text';
  title: string;
  details: string[];
  prompt: string;
  /** The login can go on without an answer, so closing the askpass dialog does not cancel the login. */
  isOptional?: boolean;
  /**
   * The fingerprint of the host key to confirm. Pasting it counts as yes, which saves comparing it by eye.
   */
  fingerprint?: string;
  /**
   * The key under which `AnswerMemory` caches the answer, made from the kind of secret and its owner. Unset
   * if the answer cannot be reused.
   */
  memoryKey?: string;
  /**
   * Set if the server, with an accepted host key, is asking for the account's password or a one-time code.
   */
  secret?: SecretKind;
}

/** A server's banner, a warning of ours, or a `request` to do something such as touch a security key. */
export interface Notice {
  kind: 'banner' | 'warning' | 'request';
  host: string;
  text: string;
}

export interface Prompter {
  /** False if there is nobody to ask. Authentication methods that need an answer are then skipped. */
  readonly interactive: boolean;
  /** Whether the prompter can supply this kind of secret without asking anyone. */
  knows?(secret: SecretKind): boolean;
  /** A confirmation resolves to `yes` or `no`. Rejects with `Cancelled` if the user cancels. */
  ask(question: Question, signal: AbortSignal): Promise<string>;
  tell(notice: Notice): void;
}

/** What a confirmation shows after its prompt. */
export const choicesOf = ({ fingerprint }: Question): string =>
  fingerprint ? '(yes/no/[fingerprint])' : '(yes/no)';

export function yesOrNo({ fingerprint }: Question, typed: string): 'yes' | 'no' {
  return /^y(es)?$/i.test(typed.trim()) || typed.trim() === fingerprint ? 'yes' : 'no';
}

export const canAnswer = (prompter: Prompter, secret: SecretKind | undefined): boolean =>
  prompter.interactive || !!(secret && prompter.knows?.(secret));

export function batchPrompter(tell: Prompter['tell'] = ignore): Prompter {
  return {
    interactive: false,
    ask: (question) => Promise.reject(new Failure(`there is nobody to answer "${question.prompt.trim()}"`)),
    tell,
  };
}

function askpassPrompter(program: string, variables: Variables, tell: Prompter['tell']): Prompter {
  const ask: Prompter['ask'] = (question, signal) =>
    new Promise((resolve, reject) => {
      const { kind, details, prompt, isOptional } = question;
      const lines = [...details, kind === 'confirm' ? `${prompt} ${choicesOf(question)} ` : prompt];
      const text = printableLines(lines.join('\n')).join('\n');
      const env =
        kind === 'confirm' && isOptional ? { ...variables, SSH_ASKPASS_PROMPT: 'confirm' } : variables;
      const child = execFile(program, [text], { env, signal }, (error, output) => {
        const answer = output.split(/[\r\n]/)[0] ?? '';
        // As with ssh, an askpass program may grant permission just by exiting with status 0.
        const word = answer.trim() || (isOptional ? 'yes' : '');
        if (!error) resolve(kind === 'confirm' ? yesOrNo(question, word) : answer);
        else if (errorCode(error) && !signal.aborted) reject(new Failure(`run ${program}: ${reason(error)}`));
        else if (isOptional && !signal.aborted) resolve(kind === 'confirm' ? 'no' : '');
        else reject(new Cancelled(`${program} gave no answer`));
      });
      child.stdin?.end();
    });
  return { interactive: true, ask, tell };
}

/** Sends questions to `SSH_ASKPASS` instead of `prompter` where OpenSSH would. */
export function withAskpass(prompter: Prompter, variables: Variables): Prompter {
  const demand = variables.SSH_ASKPASS_REQUIRE?.toLowerCase();
  const hasDisplay = Boolean(variables.DISPLAY || variables.WAYLAND_DISPLAY);
  const wanted = demand === 'prefer' || (demand !== 'never' && !prompter.interactive);
  if (demand !== 'force' && !(hasDisplay && wanted)) return prompter;
  return askpassPrompter(variables.SSH_ASKPASS || 'ssh-askpass', variables, prompter.tell.bind(prompter));
}
