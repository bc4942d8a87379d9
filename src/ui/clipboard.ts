import { copyWithProgram } from '../system/clipboard';
import type { DeckServices } from './pane';
import { MAX_CLIPBOARD_BYTES } from './screen/screen';

type Services = Pick<DeckServices, 'screen' | 'messages' | 'environment'>;

/** Copies by OSC 52, which the terminal's own settings may ignore. Returns false if the text is too long. */
export function offerToTerminal(deck: Services, text: string | Buffer, done: string): boolean {
  const isSent = deck.screen.copy(text);
  if (isSent) deck.messages.say(done);
  else deck.messages.report(`copy: it is larger than ${MAX_CLIPBOARD_BYTES / 2 ** 20} MiB`);
  return isSent;
}

/**
 * Also uses the system's clipboard program. Only for what the user asked to copy, never for what a server
 * sends.
 */
export function copyToClipboard(deck: Services, text: string, done: string): void {
  if (offerToTerminal(deck, text, done)) copyWithProgram(Buffer.from(text), deck.environment.variables);
}
