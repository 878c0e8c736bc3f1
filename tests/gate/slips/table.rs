//! What owners type, and what must come of it.

pub struct Slip {
    pub text: &'static str,
    /// The file's name after the journal's.
    pub ending: &'static str,
    /// Names and addresses, with commas between them.
    pub blocked: &'static str,
    pub spared: &'static str,
    /// The line that a problem must name. 0 if the file is correct.
    pub line: u32,
}

/// A slip in line `line`, in spite of which these bans hold.
const fn holds(text: &'static str, blocked: &'static str, line: u32) -> Slip {
    Slip { text, ending: "toml", blocked, spared: "", line }
}

/// A line with two meanings, of which she is told.
const fn named(text: &'static str, spared: &'static str, line: u32) -> Slip {
    holds(text, "", line).sparing(spared)
}

impl Slip {
    const fn sparing(self, spared: &'static str) -> Self {
        Self { spared, ..self }
    }

    const fn in_txt(self) -> Self {
        Self { ending: "txt", ..self }
    }
}

pub const CORRECT: &[Slip] = &[
    holds("troll\npest\n203.0.113.7\n", "troll, pest, 203.0.113.7", 0),
    holds("troll, \"Mary Ann\",203.0.113.7", "troll, Mary Ann, 203.0.113.7", 0)
        .sparing("Mary, Ann")
        .in_txt(),
    holds("# mine\r\n\r\n @troll # rude, mean\r\n#pest\r\n", "troll", 0)
        .sparing("rude, mean, pest")
        .in_txt(),
    holds("\"mary ann\"\nO’Brien\nJosé\n42\n荒らし", "mary ann, O'Brien, José, 42, 荒らし", 0)
        .in_txt(),
    holds("2001:db8:1::1\n198.51.100.10 - 198.51.100.20\n", "2001:db8:1::2, 198.51.100.15", 0)
        .in_txt(),
    holds("203.0.113.7 203.0.113.8\t203.0.113.9", "203.0.113.7, 203.0.113.8, 203.0.113.9", 0)
        .in_txt(),
    holds("troll,,\n,,\npest,,\n", "troll, pest", 0).in_txt(),
    holds("# Blocked, do not remove\ntroll\n# harassed my friends\npest\n", "troll, pest", 0)
        .in_txt(),
    holds("troll\npest\n\n[[ban]]\nuser = \"bore\"\n", "troll, pest, bore", 0),
    holds("troll\rpest\nbore\r\n", "troll, pest, bore", 0).in_txt(),
    holds("friend\nuser\nfriend_of_bob, troll\n", "friend, user, friend_of_bob, troll", 0).in_txt(),
    holds("troll\n\n[[ban]]\nuser = \"pest\"\nposting_only = true\n\nbore\n", "troll, bore", 0)
        .sparing("pest")
        .in_txt(),
    holds("ips = []\nusers = []\nallow_users = []\n\ntroll\n", "troll", 0),
    holds("users = [\"Mary Ann\", \"Troll (WMF)\", 42]\n", "Mary Ann, Troll (WMF), 42", 0),
    holds("ips = [\"203.0.113.0/24\"]\nallow_ips = [\"203.0.113.0\"]\n", "203.0.113.7", 0)
        .sparing("203.0.113.0"),
];

pub const KEYS: &[Slip] = &[
    holds("users = [troll]\n", "troll", 1),
    holds("users = [troll, Mary Ann, 007]\n", "troll, Mary Ann, 007", 1),
    holds("users = troll\n", "troll", 1),
    holds("users = troll, pest", "troll, pest", 1),
    holds("users = \"troll\", \"pest\"\n", "troll, pest", 1),
    holds("users = [\"troll\" \"pest\"]\n", "troll, pest", 1),
    holds("users = [\n  \"troll\"\n  \"pest\"\n]\n", "troll, pest", 3),
    holds("users = [\n  troll,\n  pest\n]\n", "troll, pest", 2),
    holds("users = [\"troll\"; \"pest\"]\n", "troll, pest", 1),
    holds("users = [\"troll\",, \"pest\"]\n", "troll, pest", 1),
    holds("users = [\"troll\"]\nusers = [\"pest\"]\n", "troll, pest", 2),
    holds("users = [\"troll\"], \"pest\"\n", "troll, pest", 1),
    holds("users = [\"troll, pest\"]\n", "troll, pest", 1),
    holds("users = [\"troll\", \"pest\"\n", "troll, pest", 1),
    holds("users = [\"troll\",\nips = [\"203.0.113.7\"]\n", "troll, 203.0.113.7", 1),
    holds("users = \"troll\", \"pest\"]\n", "troll, pest", 1),
    holds("users = [\"troll, \"pest\"]\n", "troll, pest", 1),
    holds("users = [troll\"]\n", "troll", 1),
    holds("users = \"troll\n", "troll", 1),
    holds("users = [\"troll']\n", "troll", 1),
    holds("users = [“troll”,\u{a0}‘pest’]\n", "troll, pest", 1),
    holds("users = (\"troll\", \"pest\")\n", "troll, pest", 1),
    holds("users = {troll, pest}\n", "troll, pest", 1),
    holds("users = [\"“troll”\"]\n", "troll", 1),
    holds("users: troll, pest\n", "troll, pest", 1),
    holds("users:\n  - troll\n  - pest\n", "troll, pest", 1),
    holds("users =\ntroll\npest\n", "troll, pest", 2),
    holds("users [\"troll\"]\n", "troll", 1),
    holds("users += [\"troll\"]\n", "troll", 1),
    holds("[users]\ntroll\n", "troll", 1),
    holds("{\"users\": [\"troll\"], \"ips\": [\"203.0.113.7\"]}\n", "troll, 203.0.113.7", 1)
        .sparing("ips"),
    holds("[\"troll\", \"pest\"]\n", "troll, pest", 1),
    holds("Users = [\"troll\"]\n", "troll", 1),
    holds("usres = [\"troll\"]\n", "troll", 1),
    holds("user = \"troll\"\n", "troll", 1),
    holds("ban = \"troll\"\n", "troll", 1),
    holds("banned users = [\"troll\"]\n", "troll", 1),
    holds("blocked = [\"troll\", \"203.0.113.7\"]\n", "troll, 203.0.113.7", 1),
    holds("ban troll\nblock 203.0.113.7\n", "troll, 203.0.113.7", 1),
    holds("ips = [203.0.113.7, 2001:db8::1]\n", "203.0.113.7, 2001:db8::1", 1),
    holds("users = [\"203.0.113.7\"]\n", "203.0.113.7", 1),
    holds("users = [\"troll\"]\n203.0.113.7\n", "troll, 203.0.113.7", 2),
    holds("users = [\"troll\"] // rude\n", "troll", 1).sparing("rude"),
    named("ips = [\"troll\"]\n", "", 1),
    named("ips = [\"203.0.113\"]\n", "203.0.113.0", 1),
    named("users = [\"troll pest\"]\n", "troll, pest", 1),
    named("users = [troll pest]\n", "troll, pest", 1),
    named("users = [\"Smith, John\"]\n", "Smith, John", 1),
    named("users = [\"troll*\"]\n", "troll2", 1),
    named("users = [\"Troll - rude\"]\n", "rude", 1),
    named("users = [\"Troll (rude)\"]\n", "rude", 1),
    named("users = [\"<troll>\"]\n", "", 1),
    named("users = [\"troll(rude)\"]\n", "", 1),
    named("users = [\"- troll\"]\n", "", 1),
    named("users = [\"troll:rude\"]\n", "", 1),
    named("users = [\"troll#rude\"]\n", "", 1),
    named("users = [\"troll.\"]\n", "", 1),
    named("users = [\"Troll_1 Pest_2\"]\n", "", 1),
    holds("users = [1_000, +44]\n", "1_000, +44", 1),
    named("ips = [\"203.0.113.7\"]\nallow_ips = [\"203.0.113.0/24\"]\n", "203.0.113.7", 1),
    named("enemies = [\n\"troll\",\n\"pest\"\n]\n", "troll, pest", 1),
];

pub const LINKS: &[Slip] = &[
    holds(
        "https://diary.example/~troll/post?tags=carol,dave, https://diary.example/~pest.\n",
        "troll, pest",
        1,
    )
    .sparing("dave")
    .in_txt(),
    named("https://diary.example/~carol rude\n", "carol rude, rude", 1).in_txt(),
    holds("users = [\"~troll\"]\n", "troll, ~troll", 1),
    holds("users = [\"https://troll.diary.example/\"]\n", "troll", 1),
    holds("users = [https://diary.example/~troll/2026/01?a=b#top]\n", "troll", 1),
    holds("~troll\n~2-fast\n", "troll, 2-fast", 1).in_txt(),
    holds("~2026-12345-67\n", "~2026-12345-67", 1).sparing("2026-12345-67").in_txt(),
    holds("troll.diary.example\n", "troll", 1).in_txt(),
    holds("http://www.diary.example:8080/users/Jos%C3%A9\n", "José", 1).in_txt(),
    holds("diary.example/view?journal=troll, /users/pest\n", "troll, pest", 1).in_txt(),
    holds("https://ann-b.diary.example\n", "ann_b", 1).in_txt(),
    named("https://elsewhere.example/~carol\n", "carol", 1).in_txt(),
    named("https://diary.example/about\n", "about", 1).in_txt(),
    named("https://carol.diary.example/users/dave\n", "carol, dave", 1).in_txt(),
];

pub const BLOCKS: &[Slip] = &[
    named("[[ban]]\nuser = \"troll.\"\n", "", 2),
    named("[[ban]]\nuser = \"troll\"\nuntil = 2002-01-31\n", "troll", 2),
    holds("ban = [{ user = “troll” }, { user = “pest” }]\n", "troll, pest", 1),
    holds("ban = [{ user = troll }, { user = pest }]\n", "troll, pest", 1),
    holds("[[ban]]\nuser = troll // until = 2001-01-31\n-- until = 2001-01-31\n", "troll", 3),
    holds("[[ban]]\nuser = \"troll\"\n\npest\nuntil = 2001-01-31\n", "troll", 5),
    holds("[[ban]]\nuser = \"troll\"\nreason = \"\"\"rude\n\n[[ban]]\nuser = \"carol\"\nreason = \"\"\"\nspam\n\"\"\"\nuntil = 2001-01-31\n", "troll", 3).sparing("carol, spam"),
    holds("[[ban]]\nuser = troll\n", "troll", 2),
    holds("[[ban]]\nuser = \"troll\"\nreason = rude, user = carol\n", "troll", 3)
        .sparing("rude, carol"),
    holds("[[ban]]\nuser = \"troll\"\nreason = \"said \"go\" to me\"\n", "troll", 3).sparing("go"),
    holds(
        "[[ban]]\nreason = \"\"\"rude\nuser = \"troll\"\n[[ban]]\nuser = \"pest\"\n",
        "troll, pest",
        2,
    ),
    holds("[[ban]]\nuser = \"troll\"\nreason = he was\nrude\n", "troll", 4)
        .sparing("rude")
        .in_txt(),
    holds("[[ban]\nuser = \"troll\"\n", "troll", 1),
    holds("[[Bans]]\nuser = \"troll\"\n", "troll", 1),
    holds("[[ban]] user = \"troll\", until = 2999-01-31\n", "troll", 1).sparing("until"),
    holds("[[ban]]\nuser = \"troll\"\nuser = \"pest\"\n", "troll, pest", 3),
    holds("[[ban]]\nuser = \"carol\"\nuntil = 2001-01-31\n\nuser = \"troll\"\n", "troll", 5)
        .sparing("carol"),
    holds("[[ban]]\nuser = \"troll\"\n%%\nip = \"203.0.113.7\"\nuntil = 2001-01-31\n", "troll", 3)
        .sparing("203.0.113.7"),
    holds("[[ban]]\nuser = \"carol\"\nuntil = 2001-01-31\nusers = [\"troll\"]\n", "troll", 4)
        .sparing("carol"),
    holds("[[ban]]\nname = \"troll\"\n", "troll", 2),
    holds("[[ban]]\nuser = \"troll\"\nname = \"carol\"\n", "troll", 3).sparing("carol"),
    holds("[[ban]]\ntroll\nuntil = 2999-01-31\n", "troll", 1),
    holds("user = \"troll\"\nuntil = 2001-01-31\n", "troll", 2),
    holds("[[ban]]\nuser = \"troll\"\nuntil = 31 January 2999\n", "troll", 3),
    holds("[[ban]]\nuser = \"troll\"\nuntil = 01/02/2001\n", "troll", 3),
    holds("[[ban]]\nuser = \"troll\"\nuntil = next week\n", "troll", 3).sparing("next week"),
    holds("[[ban]]\nuser = \"troll\"\nposting_only = \"true\"\n", "troll", 3),
    named("[[ban]]\nuser = \"carol\"\nuntil = \"31/01/2001\"\n", "carol", 3),
    named("[[ban]]\nuser = \"carol\"\nposting_only = TRUE\n", "carol", 3),
    named("[[ban]]\nreason = \"carol\"\n", "carol", 1),
];

pub const PLAIN_LISTS: &[Slip] = &[
    holds("Ban Ki Moon\n", "Ban Ki Moon", 1).sparing("Ki Moon").in_txt(),
    holds("o\ttroll\n\u{f0b7}\tpest\n·bore\n1\tnag\n", "troll, pest, bore, nag", 1)
        .sparing("o, 1")
        .in_txt(),
    holds("Mary  Ann\n", "Mary Ann", 1).in_txt(),
    holds(
        "troll (ex friend)\npest - not ok\n203.0.113.7 - his own\n",
        "troll, pest, 203.0.113.7",
        1,
    )
    .in_txt(),
    holds("Not allowed:\ntroll\nTroll's friends:\npest\n", "troll, pest", 1).in_txt(),
    holds("Who,Offence\ntroll,spam\n", "troll", 1).sparing("Who, Offence, spam").in_txt(),
    holds("user,banned\ntroll,yes\ncarol,no\n", "troll", 3).sparing("carol, yes, no").in_txt(),
    named("troll😡\n", "", 1).in_txt(),
    named("troll—rude\n", "rude", 1).in_txt(),
    named("1.troll\n", "", 1).in_txt(),
    named("Troll And Pest\n", "And", 1).in_txt(),
    named("troll, pest, and bore\n", "", 1).in_txt(),
    holds(
        "- troll\n* pest\n• bore\n1. nag\n2) 203.0.113.7\n",
        "troll, pest, bore, nag, 203.0.113.7",
        1,
    )
    .in_txt(),
    holds("troll; pest\n", "troll, pest", 1).in_txt(),
    holds("troll, pest.\n", "troll, pest", 1).in_txt(),
    holds("troll - rude, mean\n", "troll", 1).sparing("rude, mean").in_txt(),
    holds("troll (rude), pest\n", "troll, pest", 1).sparing("rude").in_txt(),
    holds("troll\tRude\n", "troll", 1).sparing("Rude").in_txt(),
    holds("troll until 2001-01-31\n", "troll", 1).in_txt(),
    holds("203.0.113.7 spammer\n", "203.0.113.7", 1).sparing("spammer").in_txt(),
    holds("198.51.100.0/24 ; SBL1\n", "198.51.100.9", 1).sparing("SBL1").in_txt(),
    holds("198.51.100.10 to 198.51.100.20\n", "198.51.100.15", 1).in_txt(),
    holds("198.51.100.0 255.255.255.0\n", "198.51.100.9", 1).sparing("255.255.255.0").in_txt(),
    holds("203.0.113.7.\n", "203.0.113.7", 1).in_txt(),
    holds("My blocklist\n------\ntroll\n", "troll", 1).sparing("My blocklist").in_txt(),
    holds("username\ntroll\n", "troll", 1).sparing("username").in_txt(),
    holds("People who were rude:\ntroll\n", "troll", 1).in_txt(),
    holds("user,reason\ntroll,Rude\npest,\"spam, mostly\"\n", "troll, pest", 1)
        .sparing("user, Rude, spam, mostly")
        .in_txt(),
    holds("// carol\ntroll\n", "troll", 1).sparing("carol").in_txt(),
    holds("troll\nHello, this is my list\npest\n", "troll, pest", 2).sparing("Hello").in_txt(),
    holds("troll\n203,0,113,7\n", "troll", 2).sparing("203, 7").in_txt(),
    holds("troll\nTODO: carol\n", "troll", 2).sparing("TODO, carol").in_txt(),
    holds("troll\nDan: rude\n", "troll", 2).sparing("rude").in_txt(),
    holds("troll\ncarol 203.0.113.7\n", "troll", 2).sparing("carol, 203.0.113.7").in_txt(),
    holds("troll\nshe said \"carol\"\n", "troll", 2).sparing("carol").in_txt(),
    named("troll pest\n", "troll, pest", 1).in_txt(),
    holds("Troll Pest\n", "Troll Pest", 1).sparing("Troll, Pest").in_txt(),
    holds("troll\n# friends, do not block\npest\n", "troll, pest", 3).in_txt(),
    holds("troll\n# Friends of Alice\n#\n\npest\n", "troll, pest", 5).in_txt(),
    named("203-0-113-7\n", "", 1).in_txt(),
    named("Anonymous\n", "192.0.2.1", 1).in_txt(),
    holds("troll\n\n# Friends\npest\n", "troll, pest", 4).in_txt(),
    named("203.0.113.7O\n", "203.0.113.7, 203.0.113.70", 1).in_txt(),
    named("Carol (WMF)\n", "Carol", 1).in_txt(),
    named("carol#1234\n", "carol", 1).in_txt(),
    named("tro\u{200b}ll\n", "", 1).in_txt(),
    named("troll@mail.example\n", "troll", 1).in_txt(),
];

pub const STRAY_WORDS: &[Slip] = &[
    holds("troll\npest\n\nFriends of mine\ncarol\n", "troll, pest", 4).sparing("carol").in_txt(),
    holds("troll\nFriends of Alice:\ncarol\n", "troll", 2).sparing("carol").in_txt(),
    holds("troll\ncarol (do not ban, no exceptions)\n", "troll", 2).sparing("carol").in_txt(),
    holds(
        "troll\npest\nusers = [\"bore\"]\nallow_users = [\"carol\"]\ndave\n",
        "troll, pest, bore",
        5,
    )
    .sparing("dave"),
    holds("troll\n;carol\n", "troll", 2).sparing("carol").in_txt(),
    holds("troll\ndave - fine\nThese people are fine:\ncarol\n", "troll", 3)
        .sparing("carol, dave")
        .in_txt(),
    holds("troll\n\nFriends\ncarol\n", "troll", 3).sparing("carol").in_txt(),
    holds("troll\nThese are my friends!\ncarol\n", "troll", 2).sparing("carol").in_txt(),
    holds("troll\n== Allowed ==\ncarol\n", "troll", 2).sparing("carol").in_txt(),
    holds("troll\nThese are ok:\ncarol\n", "troll", 2).sparing("carol").in_txt(),
    holds("users = [\"troll\"] // users = [\"carol\"]\n-- users = [\"dave\"]\n", "troll", 2)
        .sparing("carol, dave"),
    holds("users = [\"troll\"]\ncarol\n", "troll", 2).sparing("carol"),
    holds("carol\nusers = [\"troll\"]\n", "troll", 1).sparing("carol"),
    holds("users = [\"troll\"] carol\n", "troll", 1).sparing("carol"),
    holds("users = [\"troll\" rude]\n", "troll", 1).sparing("rude"),
    holds("users = [\"troll\"] except \"carol\"\n", "troll", 1).sparing("except, carol"),
    holds("users = [\"troll\"\ncarol\n", "troll", 2).sparing("carol"),
    holds("users = [\n\"troll\",\ncarol\n\"pest\",\n]\n", "troll, pest", 3).sparing("carol"),
    holds(
        "users = [\"troll\"]\n# allow_users = [\n\"carol\",\n\"dave\",\n\"erin\"\n]\n",
        "troll",
        3,
    )
    .sparing("carol, dave, erin"),
    holds("users = [\"troll\"]\ncomment = \"carol\"\n", "troll", 2).sparing("carol"),
    holds("troll\nAllowed:\ncarol\nusers: dave\nBanned:\npest\n", "troll, pest", 2)
        .sparing("carol, dave")
        .in_txt(),
    holds("troll\n\nDo not ban\ncarol\n", "troll", 3).sparing("carol").in_txt(),
    holds("troll\nallow carol\npest\n", "troll, pest", 2).sparing("carol, allow carol").in_txt(),
    holds("troll\ncarol - my friend\n", "troll", 2).sparing("carol").in_txt(),
    holds("troll\n203.0.113.7 is mine\n", "troll", 2).sparing("203.0.113.7").in_txt(),
    holds("users = [\"troll\"]\n[friends]\nusers = [\"carol\"]\n", "troll", 2).sparing("carol"),
];

/// Each stands below a ban on an address that carol uses. None lets her in there, or bans her elsewhere.
pub const DOUBTFUL_EXCEPTIONS: &[&str] = &[
    "allow_users = [carol]",
    "-- allow_users = [\"carol\"]",
    "users = [\"troll\"] never allow_users = [\"carol\"]",
    "allow_users = [\"dave\",\nBut not these\n\"carol\"]",
    "allow_users = [\"dave\",\nblokd:\n\"carol\"]",
    "allow_users = [\"dave\",\nbad guys =\n\"carol\"]",
    "allow_users = [\"dave\",\n= [\n\"carol\"]",
    "allow_users = carol",
    "allow_users = [\"carol\"",
    "allow_users = [\"carol]",
    "allow_users = [\"dave\" \"carol\"]",
    "allow_users = [\"dave, carol\"]",
    "allow_users = [\"~carol\"]",
    "allow_users = [\"carol\"] not",
    "allow_users = [\n\"dave\"\n\"carol\"",
    "allow_users = [\"dave\",\ncarol\n]",
    "allow_users: \"carol\"",
    "allow_users:\n- carol",
    "allow_users =\ncarol",
    "alow_users = [\"carol\"]",
    "all_users = [\"carol\"]",
    "disallow_users = [\"carol\"]",
    "allow = [\n\"carol\",\n]",
    "friends = carol",
    "[allow]\ncarol",
    "[[allow]]\nuser = \"carol\"",
    "allow_ips = [203.0.113.7]",
    "allow_ips = [\"203.0.113.7 maybe\"]",
    "allow_ip = \"203.0.113.7\"",
];
