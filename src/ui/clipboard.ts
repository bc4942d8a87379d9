import { copyWithProgram } from '../system/clipboard';
import type { DeckServices } from './pane';
import { MAX_CLIPBOARD_BYTES } from './screen/screen';

type Services = Pick<DeckServices, 'screen' | 'messages' | 'environment'>;

/** The terminal's own settings decide whether it is taken. False if it is too long. */
export function offerToTerminal(deck: Services, text: string | Buffer, done: string): boolean {
  const isSent = deck.screen.copy(text);
  if (isSent) deck.messages.say(done);
  else deck.messages.report(`copy: it is larger than ${MAX_CLIPBOARD_BYTES / 2 ** 20} MiB`);
  return isSent;
}

/** For what the user has asked to copy, and not for what a server offers. */
export function copyToClipboard(deck: Services, text: string, done: string): void {
  if (offerToTerminal(deck, text, done)) copyWithProgram(Buffer.from(text), deck.environment.variables);
}
