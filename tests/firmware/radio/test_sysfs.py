from tvss.radio import sysfs


def test_a_card_is_found_by_its_bus_address_whatever_it_is_called(tmp_path, monkeypatch):
    for phy, address in (("phy3", "0000:04:00.0"), ("phy4", "0000:05:00.0")):
        (tmp_path / phy).mkdir()
        (tmp_path / phy / "index").write_text(phy[-1])
        (tmp_path / phy / "device").symlink_to(f"../../{address}")
    monkeypatch.setattr(sysfs, "_PHYS", str(tmp_path))
    assert [sysfs.phy_at(name) for name in ("0000:05:00.0", "phy3", "phy0")] == ["phy4", "phy3", "phy0"]
