import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from tests.browser.steps import fill_in, follow, press, sees
from tests.imports.files import work

THEIRS = (
    "N° de carte;Nom;Prénom;Solde;Points de fidélité;Statut;Niveau\n"
    "5044 0001;Marchand;Léa;12,00;1 200;Actif;Or\n"
    "5044 0002;Petit;Noé;0,85;85;Bloqué;Or\n"
)


@pytest.mark.engine("sqlite")
def test_another_systems_list_is_mapped_imported_and_undone(desk, visit, tmp_path):
    (listed := tmp_path / "clients.csv").write_text(THEIRS, encoding="cp1252")
    page = visit(desk, "mia", "/imports", width=390)

    def then_the_worker(button):
        with page.expect_navigation():
            press(page, button)
        work(desk)

    follow(page, "Import a list")
    page.get_by_label("File").set_input_files(listed)
    then_the_worker("Upload and preview")
    page.get_by_label("Read Points de fidélité as").select_option("Opening balance")
    then_the_worker("Check again")
    page.get_by_label("Status Bloqué means").select_option("Suspended")
    page.get_by_label("Tier Or means").select_option("Turquoise")
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert Axe().run(page).violations_count == 0
    then_the_worker("Check again")
    sees(page, "2 members and 1,285 points")
    then_the_worker("Import 2 rows")
    expect(page.locator(".heading")).to_contain_text("Done")
    assert (desk.member("5044 0001").name, desk.balances("5044 0002")) == ("Léa Marchand", [85])

    follow(page, "Undo")
    fill_in(page, "Undo the import", reason="Last year's file")
    work(desk)
    sees(page, "took back 1,285 points")
