"""What other systems call our columns, in English, French, German and Spanish.

Each column has ranks of phrases, best first. Case, accents, punctuation, the order of the words
and words such as "of" and "customer" make no difference.
"""

Ranks = tuple[str, ...]

_CARD: Ranks = (
    """loyalty id, loyalty number, loyalty card, loyalty card number, loyalty card id,
    loyalty card code, card, card number, card id, card code, card barcode, membership card,
    membership card number, rewards card, rewards number, rewards card number, club card,
    carte, numero carte, code carte, carte fidelite, numero carte fidelite, numero fidelite,
    code fidelite, karte, kartennummer, kartennr, karten number, karten id, kundenkarte,
    kundenkartennummer, kundenkartennr, kundenkarte number, treuekarte, treuekartennummer,
    bonuskarte, bonuskartennummer, tarjeta, numero tarjeta, codigo tarjeta, tarjeta fidelidad,
    tarjeta fidelizacion, numero tarjeta fidelidad, numero tarjeta fidelizacion""",
    """member number, membership number, membership id, numero membre, numero adherent,
    mitgliedsnummer, mitgliedsnr, mitglieds number, mitgliedernummer, numero socio,
    numero miembro, codigo socio""",
    "member id, member code, loyalty code",
    "barcode, code barre, code barres, codigo barras, strichcode",
    "customer code",
)
_IDENTITY: dict[str, Ranks] = {
    "external_id": (
        """external id, external identifier, external customer id, identifiant externe,
        externe id, id externo, profile integration id, integration id, source id, crm id,
        merchant customer id, third party id""",
        """customer id, client id, user id, customer number, client number, contact id,
        profile id, square customer id, shopify customer id, shopify id, customer uuid,
        numero client, code client, identifiant client, reference client, ref client,
        kundennummer, kundennr, kunden number, kunden id, kdnr, numero cliente, codigo cliente,
        id cliente, member id, member number, membership number, account number, customer code""",
    ),
    "email": (
        """email, email address, mail, mail address, courriel, adresse courriel, adresse email,
        adresse mail, adresse electronique, mel, email adresse, mailadresse, correo,
        correo electronico, direccion correo, direccion correo electronico, direccion email""",
    ),
    "phone": (
        """phone, phone number, telephone, telephone number, tel, tel number, telefon,
        telefonnummer, telefonnr, telefon number, rufnummer, telefono, numero telefono, tfno""",
        """mobile, mobile phone, mobile number, mobile phone number, cell, cell phone, cell number,
        portable, telephone portable, tel portable, telephone mobile, numero portable,
        cellulaire, gsm, mobil, mobilnummer, mobiltelefon, handy, handynummer, movil,
        telefono movil, celular, msisdn""",
        "home phone, phone home, work phone, telephone fixe, telefono fijo",
    ),
}
_EXPIRY: Ranks = (
    """expires on, points expire on, points expire, points expire at, points expires at,
    points expiry, points expiry date, points expiration, points expiration date,
    points valid until, balance expiry date, expiration points, punkte gultig bis, punkteverfall,
    punkte verfallen am, caducidad puntos, fecha caducidad puntos, vencimiento puntos,
    fecha vencimiento puntos, points valid through, points valid thru, points valid to,
    points expiring on""",
    """expires, expires at, expire on, expire date, expiry, expiry date, expiration,
    expiration date, valid until, valid to, last day, date expiration, expire le, date validite,
    fin validite, date fin validite, valable jusqu au, valide jusqu au, echeance, date echeance,
    ablaufdatum, verfallsdatum, verfallt am, gultig bis, caducidad, fecha caducidad, caduca,
    vencimiento, fecha vencimiento, fecha expiracion, valido hasta, expiring on""",
)

MEMBERS: dict[str, Ranks] = {
    "loyalty_id": (*_CARD, "code, codigo"),
    **_IDENTITY,
    "external_id": (*_IDENTITY["external_id"], "id, identifiant, uuid, reference id"),
    "first_name": (
        "first name, given name, forename, fname, prenom, vorname, nombre pila, primer nombre",
    ),
    "last_name": (
        """last name, surname, family name, lname, nom famille, nachname, familienname, zuname,
        apellido, apellidos, primer apellido""",
    ),
    "name": (
        """name, full name, nom complet, vollstandiger name, kundenname, nombre completo,
        nombre y apellidos, nom, nombre""",
        "display name, partner, customer, member, contact, client, kunde, cliente, socio",
    ),
    "card_status": (
        "card status, card state, statut carte, etat carte, kartenstatus, estado tarjeta",
    ),
    "status": (
        """status, account status, membership status, statut, statut compte, etat compte,
        kontostatus, kundenstatus, estado cuenta, estatus""",
    ),
    "tier": (
        """tier, tier name, current tier, current tier name, vip tier, vip tier name, tier level,
        membership tier, membership level, level, level name, current level, niveau, palier,
        stufe, treuestufe, kundenstufe, statuslevel, nivel""",
    ),
    "opening_balance": (
        """points, points balance, point balance, current points, current point, current balance,
        current points balance, current point balance, available points, available balance,
        available points balance, active points, active units, spendable points,
        spendable balance, redeemable points, remaining points, unused points, usable points,
        reward points, rewards points, reward points balance, rewards balance, reward balance,
        loyalty balance, total points balance, closing balance, balance, pts, number points,
        solde, solde points, solde fidelite, solde actuel, solde points fidelite,
        points fidelite, points disponibles, points actuels, points restants, nombre points,
        nb points, punkte, punktestand, punktesaldo, punkteguthaben, punktekonto, treuepunkte,
        bonuspunkte, pramienpunkte, aktuelle punkte, aktueller punktestand, verfugbare punkte,
        saldo, puntos, saldo puntos, saldo actual, puntos disponibles, puntos actuales,
        puntos fidelidad, puntos fidelizacion, puntos lealtad""",
        "points approved",
    ),
    "expires_on": _EXPIRY,
}
# Some systems mean the balance by these, and some all that was ever earned.
TOTAL_POINTS = """total points, points cumules, cumul points, gesamtpunkte, punkte gesamt,
    total puntos, puntos totales, puntos acumulados"""

REWARDS: dict[str, Ranks] = {
    "loyalty_id": _CARD,
    **_IDENTITY,
    "business_unit": ("unite commerciale, geschaftsbereich, unidad negocio",),
    "issuer_id": ("issuer, issuer code, emetteur, aussteller, emisor",),
    "reward_id": ("reward code, code recompense, pramiencode, codigo recompensa",),
    "points": (
        """point, pts, points earned, points awarded, points issued, points added, points amount,
        points credited, points change, reward points, number points, points gagnes,
        points acquis, points fidelite, nombre points, punkte, treuepunkte, bonuspunkte,
        gesammelte punkte, punkte erhalten, puntos, puntos ganados, puntos obtenidos""",
    ),
    "reference": (
        """ref, reference id, reference number, external reference, external reference id,
        transaction reference, referenz, referenznummer, referencia""",
        """receipt, receipt number, receipt id, ticket, ticket number, numero ticket, beleg,
        belegnummer, belegnr, beleg number, bon, bonnummer, bonnr, bon number, recibo,
        numero recibo, transaction number, numero transaction, transaktionsnummer""",
        """order id, order number, invoice number, numero commande, numero facture,
        bestellnummer, rechnungsnummer, numero pedido, numero factura""",
    ),
    "date": (
        """transaction date, transaction date time, transaction time, date time, earned at,
        earned on, date earned, earn date, reward date, activity date, event date, purchase date,
        order date, sale date, occurred at, awarded at, date awarded, issued at, issue date,
        date achat, date operation, date vente, date heure, datum, buchungsdatum, belegdatum,
        kaufdatum, transaktionsdatum, datum uhrzeit, fecha, fecha transaccion, fecha compra,
        fecha operacion, fecha venta, fecha hora""",
        "created at, created on, created, created date, timestamp, zeitstempel",
    ),
    "time": ("time of day, heure, uhrzeit, zeit, hora",),
    "expires_on": _EXPIRY,
    "type": (
        """transaction type, txn type, entry type, activity type, event type, movement type,
        points type, journal type, action, action type, operation, operation type, direction,
        debit credit, dr cr, type mouvement, sens, typ, art, buchungsart, buchungstyp,
        transaktionsart, transaktionstyp, vorgang, tipo, tipo movimiento, tipo transaccion,
        tipo operacion, movimiento, operacion, status, transaction status, statut, estado""",
    ),
}

PURCHASES: dict[str, Ranks] = {
    **{name: REWARDS[name] for name in ("loyalty_id", *_IDENTITY, "business_unit", "issuer_id")},
    "returns": (
        """return of, original reference, original receipt, original receipt number,
        original order id, original order number, original invoice number, ticket origine,
        originalbeleg, ticket original""",
    ),
    "reference": (*REWARDS["reference"], "transaction id, invoice, order, facture, rechnung"),
    "date": (f"{REWARDS['date'][0]}, invoice date, receipt date", REWARDS["date"][1]),
    "time": REWARDS["time"],
    "currency": ("currency code, devise, monnaie, wahrung, waehrung, moneda, divisa",),
    "store": (
        """store id, store code, store number, store name, shop, location, outlet, branch, magasin,
        boutique, filiale, tienda, sucursal""",
    ),
    "channel": ("sales channel, canal, kanal, vertriebskanal",),
    "sku": (
        """stock code, product code, product id, item code, item id, item number, lineitem sku, upc,
        ean, code article, reference article, artikelnummer, artikelnr, codigo articulo,
        codigo producto""",
    ),
    "category": (
        """product category, item category, department, categorie, rayon, kategorie,
        warengruppe, categoria""",
    ),
    "quantity": ("qty, lineitem quantity, quantite, qte, menge, anzahl, cantidad, unidades",),
    "unit_price": (
        "price each, lineitem price, prix unitaire, einzelpreis, stuckpreis, precio unitario",
    ),
    # Not "Total" or "Price": the one may be the whole receipt's, and the other that of one unit.
    "amount": ("line total, line amount, montant, betrag, gesamtpreis, importe",),
    "type": REWARDS["type"],
}

# Words that add nothing; words that say whose the value is; and other ways to write a word.
JOINERS = "of the de du des d la le l del der s et and und c"
OWNERS = """customer customers member members client cliente kunde kunden user contact shopper
    guest loyalty program primary main billing personal socio membre"""
SPELLINGS = {
    **dict.fromkeys(("no", "nr", "num", "nbr", "n", "numero", "nummer", "nro"), "number"),
    "gueltig": "gultig",
    "verfuegbare": "verfugbare",
    "bal": "balance",
}

POINTS_WORDS = """point points pts punkt punkte punto puntos balance solde saldo guthaben miles
    stars stamps coins credits cagnotte units"""
NOT_POINTS_WORDS = """sale vente venta date datum fecha at on gift cadeau cash store wallet due
    outstanding relais"""
DEBIT_COLUMN_WORDS = """redeemed spent used deducted debit debited burned burnt utilises depenses
    debites eingelost eingeloste canjeados gastados usados"""
NAME_SUFFIXES = "jr sr ii iii iv phd ph md esq inc llc ltd gmbh sarl"
NOTE_WORDS = "note notes comment comments memo reason commentaire bemerkung notiz nota notas"
DATE_WORDS = "date dated datum fecha day jour tag dia when time timestamp zeitpunkt"
OTHER_DATE_WORDS = """birth birthday dob naissance geburtsdatum nacimiento join joined enrolled
    enrollment signup expiry expires expiration ablaufdatum caducidad zone"""
# How a word about a last day starts, and what else may have one.
EXPIRING = "expir valid valab laps ablauf verfall gultig caduc venc echeance"
OTHER_EXPIRING_WORDS = """card carte karte tarjeta membership tier level status niveau stufe nivel
    subscription password coupon voucher offer consent passport license licence from since ab desde
    depuis start validated validation last expired lapsed"""
# Headings that may be a status, or else part of an address.
STATE_WORDS = "estado etat state zustand situacion standing"
OPEN_WORDS = "active enabled actif aktiv activo activa"
BARRED_WORDS = """blocked inactive disabled suspended locked banned frozen closed cancelled canceled
    deleted deactivated bloque bloquee inactif suspendu gesperrt inaktiv bloqueado bloqueada
    inactivo inactiva suspendido baja fraud"""
DIRECTION_HEADINGS = """+/- -/+ +- ± s/h h/s soll/haben d/c c/d d/h cr/dr debe/haber sign signe
    signo vorzeichen plus/minus in/out"""

# Only the same word in another spelling or language. What "blocked" means is the user's to say.
STATUSES = {
    "active": "actif active aktiv activo activa",
    "suspended": "suspendu suspendue suspendiert suspendido suspendida",
    "cancelled": "canceled annule annulee storniert cancelado cancelada",
    "closed": "ferme fermee geschlossen cerrado cerrada",
    "lost_or_stolen": "lost stolen perdue volee verloren gestohlen perdida robada",
}
# How a word in a row's type starts.
EARNING = """earn award credit reward adhocreward bonus purchas accru issu add gain gagn acqui achat
    gutschrift gesammelt sammel einkauf kauf acumul ganad abono compra sale order approv complet
    post valid adjust manual welcome birthday referr signup paid"""
TAKING = """redeem redemp spend spent burn debit deduct subtract withdraw expir refund
    revers clawback forfeit remov used usage utilis depens echang rembours retour retrait einlos
    eingelos abbuch abzug belast verfall ruckgabe canje redenc redim gastad gasto caduc vencid devol
    debito cargo reembols"""
NOT_EARNED = "void cancel annul anul storn pending pendiente attente ausstehend declin reject fail"
SHORT_EARNING = "c cr in e +"
SHORT_TAKING = "d dr db out r use uso -"
# Pairs of marks: the one takes points, and the other gives them.
MARKS = "-/+ \u2212/+ \u2013/+ minus/plus s/h soll/haben d/c dr/cr db/cr d/h debe/haber"
TAKING_WORDS = "return returns returned"
