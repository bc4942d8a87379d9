import { editPreferences, type Preferences, savePreference } from '../storage/preferences';
import { Picker } from './dialogs/picker';
import { type DeckServices, Unavailable } from './pane';

type Services = Pick<DeckServices, 'ask' | 'environment' | 'messages' | 'preferences'>;
type List = keyof Preferences['bookmarks'];

export function toggleBookmark(deck: Services, list: List, bookmark: string): void {
  const { bookmarks } = deck.preferences;
  const isNew = !bookmarks[list].includes(bookmark);
  const { paths } = deck.environment;
  bookmarks[list] = editPreferences(paths, (current) => {
    const others = current.bookmarks[list].filter((other) => other !== bookmark);
    const changed = isNew ? [...others, bookmark] : others;
    savePreference(paths, ['bookmarks'], list, changed);
    return changed;
  });
  deck.messages.say(`${isNew ? 'Bookmarked' : 'Forgot'} ${bookmark}`);
}

export async function pickText(
  deck: Services,
  title: string,
  texts: string[],
  ifNone: string,
): Promise<string | undefined> {
  if (texts.length === 0) throw new Unavailable(ifNone);
  const picked = await deck.ask(
    new Picker(
      title,
      texts.map((label) => ({ label, value: label })),
    ),
  );
  return picked?.value;
}

export const pickBookmark = (deck: Services, list: List, key: string): Promise<string | undefined> =>
  pickText(
    deck,
    'Bookmarks',
    deck.preferences.bookmarks[list],
    `There are no bookmarks. Press ${key} to make one.`,
  );
