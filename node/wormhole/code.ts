// A code is a nameplate, which the relay sees, and words, which it never does: 7-otter-lantern.
// The whole text is the password, so the two sides need not share a word list.

import { randomBytes } from "../../base/bytes.ts";
import { MAX_CODE_LENGTH, MAX_NAME_LENGTH } from "./limits.ts";

/** One for each value of a byte. Chosen for this project, to be easy to say and to spell. */
export const WORDS: readonly string[] = `
  acorn almond anchor antelope apple apricot apron arrow atlas attic autumn avocado badger bagel
  balcony bamboo banana banjo barley basket beacon beaver bicycle biscuit blanket blossom bonfire
  bottle boulder bracelet bridge bubble bucket buffalo butter cabbage cabin cactus camel candle
  canoe canyon captain carpet castle cathedral cherry chestnut chimney cinnamon circus clarinet
  clover cobweb coconut comet compass copper cottage cricket crocodile crystal cucumber curtain
  daisy dentist diamond dinosaur dolphin domino donkey dragon drummer eagle eclipse elbow elephant
  emerald engine envelope falcon feather ferry fiddle firefly flamingo forest fossil fountain
  galaxy garden garlic gazelle ginger giraffe glacier goblet gondola gorilla granite guitar hammer
  hamster harvest hazel hedgehog helmet heron honey horizon iceberg igloo insect island ivory
  jacket jaguar jasmine jelly jigsaw jungle juniper kangaroo kettle kingdom kitten koala ladder
  lagoon lantern lavender lemon leopard lettuce library lighthouse lizard lobster magnet mammoth
  mango maple marble meadow melon mermaid mirror mitten monkey mountain muffin mushroom mustard
  napkin necklace needle noodle notebook nutmeg oasis ocean octopus olive onion orange orchard
  ostrich otter oyster paddle palace pancake panda parrot peacock peanut pebble pelican pencil
  penguin pepper piano pickle pillow pirate planet pocket popcorn potato pretzel pumpkin puppet
  pyramid quarry quilt rabbit radish rainbow raven reindeer ribbon river robot rocket saddle
  saffron salmon sandal sapphire scarecrow shadow shovel silver snowman sparrow spider spinach
  squirrel statue sunset teapot temple thimble thunder tiger timber tomato tornado tractor trombone
  trumpet tulip tunnel turnip turtle umbrella unicorn valley vanilla velvet village vinegar violin
  volcano waffle wagon walnut walrus whistle willow window winter wizard wombat zebra zipper
`.trim().split(/\s+/);

/** Two words, as in other implementations: an attacker's one guess is right 1 time in 65,536. */
export function makeCode(nameplate: string): string {
  return [nameplate, ...Array.from(randomBytes(2), (byte) => WORDS[byte])].join("-");
}

/** Undefined if the text is not a code. */
export function nameplateOf(code: string): string | undefined {
  const match = code.length <= MAX_CODE_LENGTH && /^(\d+)-[^\s\p{Cc}]+$/u.exec(code);
  return match && match[1].length <= MAX_NAME_LENGTH ? match[1] : undefined;
}
