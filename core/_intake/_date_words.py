"""The words that dates hold: names of zones, months and days, all in lower case."""


def _offsets(table: dict[float, str]) -> dict[str, float]:
    return {name: hours for hours, names in table.items() for name in names.split()}


# Hours east of Greenwich: the names of RFC 2822, and others that have one meaning in practice.
ZONES = _offsets(
    {
        -10: "hst",
        -9: "akst hdt",
        -8: "pst akdt",
        -7: "mst pdt",
        -6: "cst mdt",
        -5: "est cdt cot pet",
        -4: "edt clt vet bot",
        -3: "adt art brt uyt clst",
        -2.5: "ndt",
        -2: "brst",
        0: "z ut utc gmt wet",
        1: "cet met mez bst west wat",
        2: "cest mest mesz eet sast cat",
        3: "eest msk eat idt trt",
        3.5: "irst",
        5: "pkt",
        5.75: "npt",
        7: "wib ict",
        8: "hkt sgt pht myt awst wita",
        9: "jst kst wit",
        9.5: "acst",
        10: "aest",
        10.5: "acdt",
        11: "aedt",
        12: "nzst",
        13: "nzdt",
    }
)
# Names that several zones share: the offset of the commonest, and what they can mean.
SHARED_ZONES = {
    "ist": (5.5, "India, Ireland or Israel"),
    "ast": (-4, "Atlantic or Arabia"),
    "gst": (4, "the Gulf or South Georgia"),
    "nst": (-3.5, "Newfoundland or Nepal"),
    "sst": (8, "Singapore or Samoa"),
    "amt": (-4, "the Amazon or Armenia"),
}
# Names whose offset changes with the season.
REGIONS = {
    "et": "America/New_York",
    "ct": "America/Chicago",
    "mt": "America/Denver",
    "pt": "America/Los_Angeles",
}

# English, German, French and Spanish. Where a short form could be either, these win over the next table.
_FIRST_MONTHS = (
    "january januar janvier enero",
    "february februar février febrero",
    "march märz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
)
# Portuguese, Italian, Dutch, the Nordic languages, Polish, Czech, Romanian, Turkish, Indonesian, Russian,
# Ukrainian and Greek, with the forms that they take after a day's number.
_MORE_MONTHS = (
    "jänner janeiro gennaio januari tammikuuta styczeń stycznia leden ledna ianuarie ocak "
    "январь января січень січня ιανουαρίου",
    "fevrier fevereiro febbraio februari helmikuuta luty lutego únor února februarie şubat "
    "февраль февраля лютий лютого φεβρουαρίου",
    "maerz março maart mrt marts maaliskuuta marzec marca březen března martie maret "
    "март марта березень березня μαρτίου",
    "aprile huhtikuuta kwiecień kwietnia duben dubna aprilie nisan апрель апреля квітень квітня απριλίου",
    "maio maggio mei maj toukokuuta maja květen května mayıs май мая травень травня μαΐου μαϊ",  # noqa: RUF001
    "junho giugno kesäkuuta czerwiec czerwca červen června čvn iunie haziran "
    "июнь июня червень червня ιουνίου",
    "julho luglio heinäkuuta lipiec lipca červenec července čvc iulie temmuz июль июля липень липня ιουλίου",
    "aout augustus augusti elokuuta sierpień sierpnia srpen srpna ağustos agustus agt "
    "август августа серпень серпня αυγούστου",
    "setembro setiembre settembre syyskuuta wrzesień września září septembrie eylül "
    "сентябрь сентября вересень вересня σεπτεμβρίου",
    "outubro ottobre lokakuuta październik października říjen října octombrie ekim "
    "октябрь октября жовтень жовтня οκτωβρίου",
    "novembro marraskuuta listopada listopadu noiembrie kasım ноябрь ноября листопада νοεμβρίου",  # noqa: RUF001
    "decembre dezembro dicembre desember joulukuuta grudzień grudnia prosinec prosince decembrie aralık "  # noqa: RUF001
    "декабрь декабря грудень грудня δεκεμβρίου",
)


def _months(table: tuple[str, ...]) -> dict[str, int]:
    """Each name, and each start of three letters or more that only one month has."""
    names = {name: month for month, line in enumerate(table, 1) for name in line.split()}
    starts: dict[str, set[int]] = {}
    for name, month in names.items():
        for length in range(3, len(name)):
            starts.setdefault(name[:length], set()).add(month)
    return {start: min(months) for start, months in starts.items() if len(months) == 1} | names


MONTHS = _months(_MORE_MONTHS) | _months(_FIRST_MONTHS)

_DAYS = """
    monday tuesday wednesday weds thursday friday saturday sunday
    montag dienstag mittwoch donnerstag freitag samstag sonnabend sonntag
    lundi mardi mercredi jeudi vendredi samedi dimanche
    lunes martes miércoles miercoles jueves viernes sábado sabado domingo
    segunda terça quarta quinta sexta lunedì martedì mercoledì giovedì venerdì sabato domenica
    maandag dinsdag woensdag donderdag vrijdag zaterdag zondag
    måndag mandag tisdag tirsdag onsdag torsdag tors fredag lördag lørdag söndag søndag
    maanantaina tiistaina keskiviikkona torstaina perjantaina lauantaina sunnuntaina
    poniedziałek wtorek środa czwartek piątek pt sobota niedziela ndz
    pondělí úterý středa čtvrtek pátek neděle luni marți miercuri joi vineri sâmbătă duminică
    pazartesi pzt salı çarşamba perşembe cuma cumartesi cmt pazar senin selasa rabu kamis jumat sabtu minggu
    понедельник вторник среда четверг пятница суббота воскресенье пн вт ср чт пт сб вс
    понеділок вівторок середа субота неділя нд δευτέρα τρίτη τετάρτη πέμπτη παρασκευή σάββατο κυριακή
"""  # noqa: RUF001
WEEKDAYS = {day[:length] for day in _DAYS.split() for length in range(2, len(day) + 1)}

# What stands between the parts of a date and means nothing.
_FILLERS = "at of on the de del a à às as las le um am den der om kl klo alle ore feira uhr r г года року в о"  # noqa: RUF001
FILLERS = set(_FILLERS.split())
