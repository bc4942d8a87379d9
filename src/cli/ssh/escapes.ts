// ssh's escape sequences, such as ~. to disconnect. They are recognised only at the start of a line.
import { Failure } from '../../base/errors';

const CONTROL_Z = '\x1a';
const COMMANDS = {
  '.': 'disconnect',
  [CONTROL_Z]: 'suspend',
  '#': 'list',
  '?': 'help',
} as const;
/**
 * ssh's escapes that sshdeck does not implement. They are swallowed, since passing them on would type them
 * into the shell.
 */
const LACKING = 'BCIRVv&';

export type EscapeCommand = (typeof COMMANDS)[keyof typeof COMMANDS] | 'lacking';

/** The value of EscapeChar, as a character. Undefined turns escapes off. */
export function parseEscapeCharacter(text = '~'): string | undefined {
  if (text === 'none') return undefined;
  if (text.length === 1) return text;
  if (/^\^[@-~]$/.test(text)) return String.fromCharCode(text.charCodeAt(1) & 31);
  throw new Failure(`"${text}" is not an escape character; give one character, ^ and a letter, or none`);
}

export const helpFor = (character: string): string[] => [
  'Escapes, which count only at the start of a line:',
  ` ${character}.   disconnect`,
  ` ${character}^Z  suspend sshdeck`,
  ` ${character}#   list the forwards`,
  ` ${character}?   show this`,
  ` ${character}${character}   send one ${character}`,
];

export class Escapes {
  private state: 'line start' | 'within line' | 'after escape' = 'line start';

  constructor(
    private readonly character: string,
    private readonly onCommand: (command: EscapeCommand) => void,
  ) {}

  /**
   * Handles the escapes in typed input, and returns the bytes to send. Input after a disconnect is dropped.
   */
  filter(typed: Buffer): Buffer {
    let sent = '';
    for (const key of typed.toString('latin1')) {
      if (this.state === 'line start' && key === this.character) {
        this.state = 'after escape';
        continue;
      }
      if (this.state === 'after escape' && key !== this.character) {
        const command = COMMANDS[key as keyof typeof COMMANDS] ?? (LACKING.includes(key) && 'lacking');
        if (command) {
          this.state = 'line start';
          this.onCommand(command);
          if (command === 'disconnect') break;
          continue;
        }
        sent += this.character;
      }
      sent += key;
      this.state = key === '\r' || key === '\n' ? 'line start' : 'within line';
    }
    return Buffer.from(sent, 'latin1');
  }
}
